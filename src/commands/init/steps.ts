/**
 * What is left to do after `init`, in an order that loses no mail. Until the gate starts every address
 * accepts, so it starts last: its primary must not refuse while a sender knows of no secondary.
 */
import { findUser } from '../../base/accounts.js';
import type { Config } from '../../config/schema.js';
import { preferenceAt } from '../../mx/records.js';
import { DEFAULT_CONFIG } from '../program.js';
import { publicAddresses, unserved } from './changes.js';
import type { Host } from './host.js';
import { allHosts, type Survey } from './present-mx.js';
import { shellWord, snippetLines } from './snippets.js';

export interface Step {
  readonly text: string;
  /** To be pasted. */
  readonly lines: readonly string[];
}

export interface Instructions {
  readonly dns: { readonly addresses: readonly string[]; readonly mx: readonly string[] };
  readonly postfix: readonly string[];
  readonly sendmail: readonly string[];
  readonly mta_sts: readonly string[];
  readonly certificate_names: readonly string[];
  readonly steps: readonly Step[];
}

export interface Situation {
  readonly file: string;
  readonly host: Host;
  readonly survey: Survey;
  /** The sidecar is in service already, with fewer hosts. */
  readonly grows: boolean;
}

const step = (text: string, lines: readonly string[] = []): Step => ({ text, lines });

function recordsFor({ domains, mx, rotation }: Config, survey: Survey): Instructions['dns'] {
  const changing = mx.length > 1 ? domains : unserved(mx, survey);
  return {
    addresses: (changing.length > 0 ? mx : []).flatMap((host) =>
      publicAddresses(host, survey).map(
        ({ family, text }) => `${host.name}. 3600 IN ${family === 4 ? 'A' : 'AAAA'} ${text}`,
      ),
    ),
    mx: (rotation ? [] : changing).flatMap((domain) =>
      mx.map(({ name }, index) => `${domain}. 600 IN MX ${preferenceAt(index)} ${name}.`),
    ),
  };
}

function* dnsSteps(
  { mx, rotation }: Config,
  { host, survey }: Situation,
  dns: Instructions['dns'],
  doctor: string,
): Generator<Step> {
  const missing = mx
    .flatMap(({ addresses }) => addresses.map(({ text }) => text))
    .filter((text) => !host.addresses.some((own) => own.text === text));
  if (missing.length > 0) yield step(`Give this host ${missing.join(', ')}, for good.`);
  yield step(
    'Let the MTA listen on each address, and open port 25 to each. Then see that DNS has these records. If a ' +
      'name is in use for something else, choose another, here and in the configuration.',
    dns.addresses,
  );
  const present = allHosts(survey).map(({ name }) => name);
  const fresh = mx.map(({ name }) => name).filter((name) => !present.includes(name));
  if (fresh.length > 0) {
    yield step(
      "Add these names to the MTA's certificate. With DANE, give each a TLSA record. With MTA-STS, add these " +
        "lines to the policy, change the id in the _mta-sts record, and wait for that record's TTL.",
      fresh.map((name) => `mx: ${name}`),
    );
  }
  yield step('Check, and mend every finding but those about the MX records, which come next.', [doctor]);
  yield rotation
    ? step(
        'Leave the MX records alone. mxfallback replaces them, and admits everyone until they have expired.',
      )
    : step(
        'Replace the MX records with these, in one change, and wait for the TTL of the old ones. A sender that ' +
          'still has those may be turned away.',
        dns.mx,
      );
}

function* stepsFor(config: Config, situation: Situation, dns: Instructions['dns']): Generator<Step> {
  const { file, grows } = situation;
  const { user, mx } = config;
  const flag = file === DEFAULT_CONFIG ? '' : ` --config ${shellWord(file)}`;
  const doctor = `mxfallback doctor${flag}`;
  const gated = mx.length > 1;
  if (user !== undefined && !findUser(user)) {
    yield step('Add the user that the sidecar runs as.', [
      `useradd --system --user-group --shell /usr/sbin/nologin ${user}`,
    ]);
  }
  const pins =
    ' It also pins the addresses that mail leaves from, so run it before this host gets more, and see that ' +
    'they are those in your SPF record.';
  yield step(
    `Connect Postfix${grows ? ' again' : ''}. For Sendmail, this prints the lines to add.${gated ? pins : ''}`,
    [`mxfallback connect${flag}`],
  );
  if (gated) yield* dnsSteps(config, situation, dns, doctor);
  else if (dns.mx.length > 0) {
    const text =
      'No MX record is seen to lead here for these domains. If their mail should come here, publish:';
    yield step(text, [...dns.addresses, ...dns.mx]);
  }
  // The shipped unit reads the default file.
  const start = flag
    ? `mxfallback serve${flag}`
    : `systemctl ${grows ? 'restart' : 'enable --now'} mxfallback`;
  const lead = gated ? `Only then ${grows ? 'restart' : 'start'}` : 'Start';
  yield step(`${lead} the sidecar, and check.`, [start, doctor]);
  if (grows) return;
  yield step(
    `After some days, see whom mode = "enforce" would have ${gated ? 'turned away' : 'held'}. ` +
      'docs/getting-started.md goes on from there.',
    [`mxfallback report${flag}`],
  );
}

export function instructions(config: Config, situation: Situation): Instructions {
  const names = config.mx.map(({ name }) => name);
  const dns = recordsFor(config, situation.survey);
  return {
    dns,
    postfix: snippetLines('postfix/milter.cf'),
    sendmail: snippetLines('sendmail/mxfallback.mc'),
    mta_sts: names.map((name) => `mx: ${name}`),
    certificate_names: names,
    steps: [...stepsFor(config, situation, dns)],
  };
}
