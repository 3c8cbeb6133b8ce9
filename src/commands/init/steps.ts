/**
 * What is left to do after `init`, in an order that loses no mail. Until the sidecar starts every address
 * accepts, so it starts last: its primary must not refuse while a sender knows of no secondary.
 */
import { findUser } from '../../base/accounts.js';
import { preferenceAt } from '../../mx/records.js';
import type { Config } from '../../config/schema.js';
import { shellWord, shipped, snippet } from './snippets.js';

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

const step = (text: string, lines: readonly string[] = []): Step => ({ text, lines });

const script = (name: string): string => `sh ${shellWord(shipped(`postfix/${name}`))}`;

/** `flag` is what other commands need to find this configuration. */
export function instructions({ domains, mx, rotation, user }: Config, flag: string): Instructions {
  const names = mx.map(({ name }) => name);
  const addresses = mx.flatMap(({ name, addresses }) =>
    addresses.map(({ family, text }) => `${name}. 3600 IN ${family === 4 ? 'A' : 'AAAA'} ${text}`),
  );
  const records = (rotation ? [] : domains).flatMap((domain) =>
    names.map((name, index) => `${domain}. 600 IN MX ${preferenceAt(index)} ${name}.`),
  );
  const [postfix, sendmail] = [snippet('postfix/milter.cf'), snippet('sendmail/mxfallback.mc')];
  const policy = names.map((name) => `mx: ${name}`);
  const steps = [
    ...(user === undefined || findUser(user)
      ? []
      : [
          step('Add the user that the sidecar runs as.', [
            `useradd --system --user-group --shell /usr/sbin/nologin ${user}`,
          ]),
        ]),
    step(
      'Before this host gets more addresses, pin the ones that it sends from, or its mail may leave from a new ' +
        'one and fail SPF. For Postfix this sets smtp_bind_address and smtp_bind_address6. See that it prints ' +
        'the addresses in your SPF record. For Sendmail, or a filter on loopback, see docs/getting-started.md.',
      [script('pin-source.sh'), 'postfix reload'],
    ),
    step(
      'Give this host every address for good, let the MTA listen on each, and open port 25 to each. Then add ' +
        'these DNS records. If a name is in use already, choose another, here and in the configuration.',
      addresses,
    ),
    step("Add these names to the MTA's certificate. With DANE, give each a TLSA record too.", names),
    step(
      'With MTA-STS, add these lines to the policy, keeping the old ones. Then change the id in the _mta-sts ' +
        "TXT record, and wait for that record's TTL.",
      policy,
    ),
    step(
      'In the configuration, set local_networks to your own clients that send on port 25: those in mynetworks, ' +
        'and those that an access map lets relay.',
    ),
    step(
      'For Postfix, run this. It puts mxfallback before the milters that you have, on port 25 only. Mail flows ' +
        'as before while mxfallback is not running.',
      [`${script('connect.sh')} milter`, 'postfix reload'],
    ),
    step(
      'Or, only if "postconf smtpd_milters" shows none, add this to main.cf and run "postfix reload". It ' +
        `applies to every port. See ${postfix.file}.`,
      postfix.lines,
    ),
    step(
      'For Sendmail instead, add this to sendmail.mc above the MAILER lines and any other filter, rebuild ' +
        `sendmail.cf and restart. See ${sendmail.file}.`,
      sendmail.lines,
    ),
    step('Check, and mend every finding but those about the MX records, which come next.', [
      `mxfallback doctor${flag}`,
    ]),
    rotation
      ? step(
          'Leave the MX records alone. mxfallback replaces them, and admits everyone until they have expired.',
        )
      : step(
          'Replace the MX records with these, in one change, and wait for the TTL of the old ones. A sender ' +
            'that still has those may find the primary refusing, and no secondary.',
          records,
        ),
    step(
      'Only then start the sidecar, by "systemctl enable --now mxfallback" or as below, and run doctor again.',
      [`mxfallback serve${flag}`],
    ),
    step(
      'After some days, see what "enforce" would have turned away. docs/getting-started.md goes on from there.',
      [`mxfallback report${flag}`],
    ),
  ];
  return {
    dns: { addresses, mx: records },
    postfix: postfix.lines,
    sendmail: sendmail.lines,
    mta_sts: policy,
    certificate_names: names,
    steps,
  };
}
