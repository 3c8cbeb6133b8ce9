// A site with these access rules, and its answer to one recipient.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readRecipient, readSender } from '../../../../src/smtp/session/envelope.js';
import { scratch } from '../../../fixtures.js';
import { testSite } from '../../session/site.js';

export function writeRules(text, files = {}) {
  const folder = scratch();
  const [rules, personal] = [join(folder, 'access.rules'), join(folder, 'personal')];
  writeFileSync(rules, text);
  mkdirSync(personal);
  for (const [name, content] of Object.entries(files)) writeFileSync(join(personal, name), content);
  return { rules, personal };
}

export async function siteWith(text, { files = {}, access = {}, changes = {}, stages = [] } = {}) {
  const paths = writeRules(text, files);
  const site = await testSite({ access: { ...paths, ...access }, ...changes }, { stages });
  /** The reply code, or 250. The client falls back properly, so the gate has no objection. */
  async function code({ client = '198.51.100.7', helo = 'out.sender.test', from, to, ...peer } = {}) {
    site.visit(client, 'primary');
    const session = site.connect(client, 'secondary', peer);
    session.helo = helo;
    session.mail(readSender(from ?? 'a@sender.test', undefined));
    return (await session.recipient(readRecipient(to ?? 'b@example.test', undefined)))?.code ?? 250;
  }
  const codes = async (key, values) => {
    const found = {};
    for (const value of values) found[value] = await code({ [key]: value });
    return found;
  };
  return { ...site, ...paths, code, codes };
}
