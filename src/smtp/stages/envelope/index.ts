import type { Config } from '../../../config/schema.js';
import { delimiterOf } from '../delimiter.js';
import type { StagePlan } from '../services.js';
import { dnsListsStage } from './dns-lists.js';
import { etrnStage } from './etrn.js';
import { heloStage } from './helo.js';
import { localSenderStage } from './local-sender.js';
import { reverseNameStage } from './reverse-name.js';
import { senderDomainStage } from './sender-domain.js';

/** The checks that need no lookup come first, and spare the others theirs. */
export function planEnvelope(config: Config): StagePlan {
  const { helo, local_sender, dns_lists, sender_domain, reverse_name, etrn, domains } = config;
  const localSender = local_sender && localSenderStage(local_sender, domains, delimiterOf(config));
  return ({ resolver }) =>
    [
      helo && heloStage(helo),
      localSender,
      dns_lists && dnsListsStage(dns_lists, resolver),
      sender_domain && senderDomainStage(sender_domain, domains, resolver),
      reverse_name && reverseNameStage(reverse_name, resolver),
      etrn && etrnStage(etrn),
    ].filter((stage) => stage !== undefined);
}
