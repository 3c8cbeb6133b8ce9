/** The access stage. `accept` only exempts from our own stages: whether to relay stays with the MTA. */
import type { Config } from '../../../config/schema.js';
import { delimiterOf } from '../delimiter.js';
import type { StagePlan } from '../services.js';
import type { Finding, Stage } from '../stage.js';
import { decider, type Match } from './decide.js';
import { loadRules } from './load.js';
import type { Subject } from './rule.js';

/** The rule itself goes to the log only. */
const TEXTS: Readonly<Record<Subject, string>> = {
  client: 'Mail from this host is refused',
  helo: 'Mail under this HELO name is refused',
  sender: 'Mail from this sender is refused',
  recipient: 'Mail to this recipient is refused',
};

function findingOf({ file, rule: { verb, subject, line, action }, uncertain }: Match): Finding {
  if (verb === 'accept') return { kind: 'exempt' };
  const detail = `${file}:${line}`;
  return { kind: 'objection', reason: `refused-${subject}`, text: TEXTS[subject], detail, action, uncertain };
}

export function planAccess(config: Config): StagePlan {
  const { access, domains } = config;
  if (!access) return () => [];
  const decide = decider(loadRules(access), domains, delimiterOf(config));
  const stage: Stage = {
    name: 'access',
    rules: access,
    recipient({ peer, helo, message }, recipient) {
      const findings: Finding[] = [];
      const question = { peer, helo, sender: message.sender, recipient };
      const match = decide(question, () => findings.push({ kind: 'may-be-exempt' }));
      if (match) findings.push(findingOf(match));
      return findings;
    },
  };
  return () => [stage];
}
