/* The least that a milter on libmilter can do: it adds one header, and asks for no other step. */
#include <libmilter/mfapi.h>

static sfsistat end_of_message(SMFICTX *context) {
  return smfi_addheader(context, "X-Peer", "yes") == MI_SUCCESS ? SMFIS_CONTINUE : SMFIS_TEMPFAIL;
}

int main(int count, char **arguments) {
  struct smfiDesc filter = {
      .xxfi_name = "header",
      .xxfi_version = SMFI_VERSION,
      .xxfi_flags = SMFIF_ADDHDRS,
      .xxfi_eom = end_of_message,
  };
  if (count != 2 || smfi_setconn(arguments[1]) != MI_SUCCESS || smfi_register(filter) != MI_SUCCESS) return 2;
  return smfi_main();
}
