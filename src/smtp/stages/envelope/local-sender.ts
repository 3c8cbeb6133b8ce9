/** RFC 2505 2.10: outbound mail comes from a user who exists, so that its bounces reach someone. */
import { readText } from '../../../base/text.js';
import { ConfigError } from '../../../base/errors.js';
import { parseMailbox } from '../../../base/net/mailbox.js';
import { withoutExtension } from '../delimiter.js';
import type { Objection, Stage } from '../stage.js';
import type { Settings } from '../../../config/sections/envelope.js';
import { parseUsers } from '../../../config/sections/users.js';

/** The MTAs send under these names themselves. */
const SYSTEM_USERS = ['postmaster', 'mailer-daemon', 'double-bounce'];
/** A forwarder has rewritten someone else's address into our domain. */
const SRS = /^srs[01][=+-]/;

const UNKNOWN: Objection = {
  kind: 'objection',
  reason: 'unknown-local-sender',
  text: 'The sender is not a user here',
  status: '1.0',
};
const FOREIGN: Objection = {
  kind: 'objection',
  reason: 'foreign-sender',
  text: 'The sender is not in a domain of ours',
};

/** An empty file is most likely a failed export, which would lock its users out. */
function readUsers(file: string): string[] {
  const text = readText(file);
  if (text.trim() === '')
    throw new ConfigError(`${file}: is empty. If that is meant, put a # comment in it.`);
  return parseUsers(text, file);
}

/** Reads the files, or throws a ConfigError. */
export function localSenderStage(
  settings: Settings<'local_sender'>,
  siteDomains: readonly string[],
  siteDelimiter: string,
): Stage {
  const listed = [...settings.users, ...settings.files.flatMap(readUsers)];
  if (listed.length === 0) {
    throw new ConfigError(
      'local_sender lists no users, so it would refuse them all. Fill its users or files, or remove the section.',
    );
  }
  const users = new Set([...listed, ...SYSTEM_USERS]);
  // The MTA completes a sender that has no domain with its own.
  const namesHoldIn = new Set(['', ...(settings.domains ?? siteDomains)]);
  const ours = new Set([...namesHoldIn, ...listed.flatMap((user) => /@([^@]+)$/.exec(user)?.[1] ?? [])]);

  function exists(local: string, domain: string): boolean {
    const names = [local, withoutExtension(local, settings.delimiter ?? siteDelimiter)];
    const bare = namesHoldIn.has(domain) || SYSTEM_USERS.includes(local);
    return (
      users.has(`@${domain}`) ||
      names.some((name) => users.has(`${name}@${domain}`) || (bare && users.has(name)))
    );
  }

  return {
    name: 'local_sender',
    rules: settings,
    recipient({ message: { sender }, login }) {
      if (sender === '') return undefined;
      const { local, domain } = parseMailbox(sender);
      if (ours.has(domain) && exists(local, domain)) return undefined;
      if (ours.has(domain) && !SRS.test(local)) return UNKNOWN;
      const { other_domains: allowed } = settings;
      return allowed === 'anyone' || (allowed === 'local' && !login) ? undefined : FOREIGN;
    },
  };
}
