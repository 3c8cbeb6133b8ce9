
dnl # The parts of RFC 2505 that only Sendmail can do; see docs/checks.md. Paste into sendmail.mc
dnl # just above the MAILER lines, rebuild sendmail.cf and restart Sendmail.
dnl #
dnl # 2.1: by default Sendmail relays only for /etc/mail/relay-domains, RELAY entries in the access map
dnl # and trusted logins, and sees through percent signs, bang paths and source routes. A milter cannot
dnl # change that. These features do, so leave them out: promiscuous_relay, loose_relay_check,
dnl # relay_local_from, relay_mail_from and relay_based_on_MX.
dnl #
dnl # 2.2 to 2.4: the default Received line has the address and name of the client, and the default
dnl # confLOG_LEVEL of 9 logs each message and each refusal. Do not lower it.
dnl #
dnl # 2.11, 2.12: no VRFY, EXPN or ETRN. A milter is never told of these commands.
dnl # This adds to the flags that are set above it.
define(`confPRIVACY_FLAGS', defn(`confPRIVACY_FLAGS')`,novrfy,noexpn,noetrn')dnl
