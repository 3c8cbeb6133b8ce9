# mxfallback beside a Postfix container. See docs/platforms.md#containers.
# Edit config/mxfallback.toml, and put mxfallback first among the milters in your Postfix's main.cf:
#   smtpd_milters = { unix:mxfallback/milter.sock, default_action=accept, protocol=6 }
services:
  mxfallback:
    image: mxfallback
    # The gate must stand in the host's network, to see which MX a sender chose before Docker forwards it.
    network_mode: host
    cap_add: [NET_ADMIN]
    security_opt: ['no-new-privileges:true']
    read_only: true
    restart: unless-stopped
    volumes:
      - ./config:/etc/mxfallback:ro
      - state:/var/lib/mxfallback
      - socket:/var/spool/postfix/mxfallback

  postfix:
    image: ${POSTFIX_IMAGE:?name your Postfix image}
    # The first container to mount the socket's volume sets its owner.
    depends_on: [mxfallback]
    restart: unless-stopped
    # IPv4 only: Docker would pass IPv6 through a proxy, which hides the sender.
    ports: ['0.0.0.0:25:25']
    volumes:
      - socket:/var/spool/postfix/mxfallback

volumes:
  state:
  socket:
