// A sender that has passed the gate, and the codes that its recipients get.
import { testSite } from '../../session/site.js';

export async function passingSite(changes, options?) {
  const site = await testSite(changes, options);
  function open({ from = '198.51.100.7', login = '', helo = 'out.sender.test', peer = {} } = {}) {
    site.visit(from, 'primary');
    return Object.assign(site.connect(from, 'secondary', peer), { login, helo });
  }
  /** One message in a session of its own. */
  const mail = ({ sender = undefined, to = ['b@example.test'], ...client } = {}) =>
    codes(open(client), to, sender);
  return { ...site, open, mail };
}

export async function codes(session, recipients, sender = 'a@sender.test') {
  session.mail(sender);
  const replies = [];
  for (const recipient of recipients) replies.push((await session.recipient(recipient))?.code ?? 250);
  return replies.join(' ');
}

export const users = (count) => Array.from({ length: count }, (_, index) => `u${index}@example.test`);
