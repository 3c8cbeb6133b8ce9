import type { Caller } from './callers.js';

/**
 * All that Postfix 3.7 sends for the first recipient of a new session. `serial` makes it a new one. Without
 * `smtpd`, the id of the process that asks, each comes from another.
 */
export function policyRequest(
  { client, port, server }: Caller,
  sender: string,
  serial: number,
  { name = 'out.sender.test', smtpd = serial }: { name?: string; smtpd?: number } = {},
): string {
  const instance = [smtpd % 2 ** 22, Math.floor(serial / 1e6) + 2 ** 30, serial % 1e6, 0]
    .map((part) => part.toString(16))
    .join('.');
  return (
    `request=smtpd_access_policy\nprotocol_state=RCPT\nprotocol_name=ESMTP\nclient_address=${client}\n` +
    `client_name=${name}\nclient_port=${port}\nreverse_client_name=${name}\n` +
    `server_address=${server}\nserver_port=25\nhelo_name=out.sender.test\nsender=${sender}\n` +
    `recipient=someone@example.test\nrecipient_count=0\nqueue_id=\ninstance=${instance}\n` +
    'size=0\netrn_domain=\nstress=\nsasl_method=\nsasl_username=\nsasl_sender=\nccert_subject=\nccert_issuer=\n' +
    'ccert_fingerprint=\nccert_pubkey_fingerprint=\nencryption_protocol=\nencryption_cipher=\n' +
    'encryption_keysize=0\npolicy_context=\n\n'
  );
}

/** In letters, because greylisters take senders that differ only in a number for one. */
export function senderFor(number: number): string {
  let name = '';
  for (let rest = number + 26; rest > 0; rest = Math.floor(rest / 26))
    name += String.fromCharCode(97 + (rest % 26));
  return `${name}@sender.test`;
}
