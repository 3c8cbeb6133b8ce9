# The image holds the files of the Debian package. From the checkout:
#   npm run deb && docker build --file packaging/Dockerfile --tag mxfallback build
# BASE is Debian 12, Ubuntu 22.04 or later. If it has nft and ip, the build needs no network.
ARG BASE=debian:12-slim

FROM ${BASE} AS unpacked
COPY mxfallback_*.deb /packages/
RUN dpkg-deb --extract /packages/mxfallback_*_"$(dpkg --print-architecture)".deb /unpacked

FROM ${BASE}
RUN set -e; \
    if ! command -v nft || ! command -v ip; then \
      apt-get update; \
      apt-get install --yes --no-install-recommends iproute2 nftables; \
      rm -rf /var/lib/apt/lists/*; \
    fi; \
    useradd --system --user-group --home-dir /var/lib/mxfallback --shell /usr/sbin/nologin mxfallback; \
    install -d -o mxfallback -g mxfallback -m 750 /var/lib/mxfallback; \
    install -d -o mxfallback -g mxfallback -m 755 /var/spool/postfix/mxfallback
COPY --from=unpacked /unpacked/usr /usr
# For a publishing command or a hook that says "node".
ENV PATH=${PATH}:/usr/lib/mxfallback/node/bin
ENTRYPOINT ["/usr/bin/mxfallback"]
CMD ["serve"]
