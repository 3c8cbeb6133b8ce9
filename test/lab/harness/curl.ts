// Submission over SMTP, for MTAs that have no sendmail(1). The host needs the package `curl`.
import type { Host } from './host.js';
import { compose, type Mail } from './message.js';

/** `server` is curl's URL and any options for it. Returns the message's id. */
export async function submitByCurl(host: Host, server: string[], mail: Mail): Promise<string> {
  const { id, sender, text } = compose(mail);
  const envelope = ['--mail-from', sender, ...mail.recipients.flatMap((each) => ['--mail-rcpt', each])];
  await host.run(['curl', '-sS', '--crlf', '--upload-file', '-', ...envelope, ...server], { input: text });
  return id;
}
