
dnl # mxfallback as a milter. Paste into sendmail.mc above the MAILER lines, rebuild sendmail.cf
dnl # and restart Sendmail. Needs Sendmail 8.14, from which a milter asks for its own macros.
dnl # In mxfallback.toml:  [milter]  listen = "127.0.0.1:8894"
dnl #
dnl # Put it before any other INPUT_MAIL_FILTER, so that those see the X-MXFallback header. If you list
dnl # your filters in confINPUT_MAIL_FILTERS or in DAEMON_OPTIONS, put mxfallback first there too.
dnl # To ask it on port 25 only, write MAIL_FILTER, and name it in the InputMailFilters of that daemon.
dnl #
dnl # There is no F= flag, so mail is accepted without a verdict while mxfallback is down or silent.
dnl # The time-outs are for connecting, sending, each reply, and the end of the message.
INPUT_MAIL_FILTER(`mxfallback', `S=inet:8894@127.0.0.1, T=C:5s;S:10s;R:10s;E:1m')dnl
