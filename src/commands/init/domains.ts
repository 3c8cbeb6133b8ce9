/** Which of Postfix's domains get their mail from the Internet at this host. */
import { messageOf } from '../../base/errors.js';
import { parseName } from '../../base/net/name.js';
import { entriesOf, isTable, keysOf } from '../doctor/mta/match-list.js';
import { outputOf } from '../doctor/tool.js';
import { type Host, TOOL_TIMEOUT, valuesOf } from './host.js';
import { hostsOf, leadsHere, type Survey } from './present-mx.js';
import { type LeftOut, type Proposal, sift } from './proposal.js';

const LISTS = ['mydestination', 'virtual_mailbox_domains', 'virtual_alias_domains', 'relay_domains'];
/** Tables that `postmap -s` can list from a local file, when the text that they were built from is gone. */
const INDEXED = /^(?:proxy:)?((?:hash|btree|lmdb|cdb|dbm|sdbm):\/.*)/;

async function listTable(table: string): Promise<string[] | undefined> {
  const [keys, indexed] = [keysOf(table), INDEXED.exec(table)?.[1]];
  if (keys || !indexed) return keys;
  const output = await outputOf('postmap', ['-s', indexed], AbortSignal.timeout(TOOL_TIMEOUT));
  return output.match(/^\S+/gm) ?? [];
}

async function* namesIn(value: string, list: string): AsyncGenerator<string | LeftOut> {
  for (const entry of entriesOf(value)) {
    const keys = isTable(entry) ? await listTable(entry).catch(() => undefined) : [entry];
    if (!keys) yield { what: entry, why: `a table in ${list} that cannot be listed. Name its domains` };
    // By default the table of aliases is also that of their domains, so most keys are mailboxes.
    else yield* keys.filter((key) => !isTable(entry) || (key.includes('.') && !key.includes('@')));
  }
}

/** The domains for which Postfix takes mail. */
export async function postfixDomains(host: Host): Promise<Proposal> {
  const [taken, left] = [new Set<string>(), [] as LeftOut[]];
  for (const list of LISTS) {
    // The first match decides, so "!name" overrules only what follows it.
    const excluded = new Set<string | undefined>();
    try {
      for await (const found of namesIn(valuesOf(host, list).join(' '), list)) {
        const name = typeof found === 'string' ? parseName(found) : undefined;
        if (typeof found !== 'string') left.push(found);
        else if (found.startsWith('!')) excluded.add(parseName(found.slice(1)));
        else if (!name) left.push({ what: found, why: `in ${list}, but not the name of one domain` });
        else if (excluded.has(name)) left.push({ what: name, why: `excluded by "!" in ${list}` });
        else if (/^[^.]+$|^localhost\.|\.local(domain|host)?$/.test(name))
          left.push({ what: name, why: 'for local mail only' });
        else taken.add(name);
      }
    } catch (error) {
      left.push({ what: list, why: messageOf(error).replace(/\.$/, '') });
    }
  }
  // New MX hosts are named in the first domain.
  const mine = parseName(host.postfix?.main('mydomain') ?? '');
  return { taken: [...taken].sort((a, b) => Number(b === mine) - Number(a === mine)), left };
}

/** A domain whose records cannot be seen is taken. One with no MX record is taken only on a site that has none yet. */
export function proposeDomains(listed: Proposal, survey: Survey, host: Host): Proposal {
  const bare = listed.taken.filter((domain) => {
    const present = survey.get(domain);
    return present && 'hosts' in present && present.hosts.length === 0;
  });
  const settled = listed.taken.some((domain) => hostsOf(survey.get(domain)).some(leadsHere));
  const myName = parseName(host.postfix?.main('myhostname') ?? '');
  const { taken, left } = sift(listed.taken, (domain) => {
    if (bare.includes(domain))
      return settled || (domain === myName && listed.taken.length > 1) ? 'no MX record' : undefined;
    const hosts = hostsOf(survey.get(domain));
    const [first, ours] = [hosts[0], hosts.find(leadsHere)];
    if (!first || ours?.priority === first.priority) return undefined;
    if (ours) return `this host is only a backup MX, behind ${first.name}`;
    return first.name === '.'
      ? 'a null MX refuses all mail'
      : `the MX is ${first.name}, not seen to be this host`;
  });
  return { taken, left: [...left, ...listed.left] };
}
