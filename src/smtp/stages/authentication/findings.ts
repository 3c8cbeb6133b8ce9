/** Turns results into findings, each with the action that the operator chose for it. Codes are RFC 7372's. */
import type { Objection } from '../stage.js';
import type { DkimOutcome } from './dkim.js';
import type { DmarcOutcome } from './dmarc.js';
import type { OptionalReport } from './optional.js';
import type { Outcomes } from './results-header.js';
import type { AuthenticationSettings as Settings } from '../../../config/sections/authentication.js';
import type { SpfOutcome } from './spf.js';

type Key = Extract<keyof Settings, `${'spf' | 'dkim' | 'dmarc'}_${string}`>;

const SEVEREST_FIRST = ['reject', 'defer', 'tag'] as const;

function objection(settings: Settings, key: Key, status: string, text: string): Objection {
  return { kind: 'objection', reason: key.replace('_', '-'), action: settings[key], status, text };
}

function temperror(settings: Settings, method: string, status: string): Objection {
  return {
    kind: 'objection',
    reason: `${method.toLowerCase()}-temperror`,
    action: settings.temperror,
    uncertain: true,
    deferCode: 451,
    status,
    text: `A DNS lookup for ${method} failed; try again later`,
  };
}

export function spfFinding(settings: Settings, { result, domain }: SpfOutcome): Objection | undefined {
  switch (result) {
    case 'fail':
    case 'softfail':
      return objection(settings, `spf_${result}`, '7.23', `The SPF record of ${domain} does not cover you`);
    case 'permerror':
      return objection(settings, 'spf_permerror', '7.24', `The SPF record of ${domain} is not valid`);
    case 'temperror':
      return temperror(settings, 'SPF', '7.24');
    default:
      return undefined;
  }
}

function dkimFinding(settings: Settings, dkim: readonly DkimOutcome[]): Objection | undefined {
  const results = dkim.map(({ result }) => result);
  if (results.length === 0 || results.includes('pass')) return undefined;
  if (results.includes('temperror')) return temperror(settings, 'DKIM', '7.20');
  return {
    ...objection(settings, 'dkim_fail', '7.20', 'No DKIM signature verifies'),
    detail: dkim[0]?.reason,
  };
}

function dmarcFinding(settings: Settings, dmarc: DmarcOutcome): Objection | undefined {
  const { result, reason, domain, policy = 'none' } = dmarc;
  switch (result) {
    case 'fail': {
      const key = policy === 'none' ? 'dmarc_fail' : (`dmarc_${policy}` as const);
      return { ...objection(settings, key, '7.1', `The message fails DMARC for ${domain}`), detail: domain };
    }
    case 'permerror': {
      if (dmarc.sloppy) return undefined;
      const text = 'DMARC needs one From header with one domain';
      const finding = { ...objection(settings, 'dmarc_permerror', '7.1', text), detail: reason };
      if (!dmarc.incomplete) return finding;
      // A domain that we did not get to may have any policy. That is a reason to defer, but not to reject.
      const actions = [finding.action, settings.dmarc_reject, settings.dmarc_quarantine];
      const action = SEVEREST_FIRST.find((severe) => actions.includes(severe)) ?? finding.action;
      return action === finding.action ? finding : { ...finding, action, uncertain: true };
    }
    case 'temperror':
      return temperror(settings, 'DMARC', '7.1');
    default:
      return undefined;
  }
}

function spared(finding: Objection | undefined, spares: OptionalReport['spares']): Objection | undefined {
  if (!finding || !spares) return finding;
  return spares === 'yes' ? { ...finding, action: 'log' } : { ...finding, uncertain: true };
}

export function contentFindings(
  settings: Settings,
  { dkim, dmarc }: Outcomes,
  spares?: OptionalReport['spares'],
): Objection[] {
  // A signature that we did not try may be a good one.
  const doubt = dkim.some(({ untried }) => untried) ? { uncertain: true } : {};
  return [spared(dmarcFinding(settings, dmarc), spares), dkimFinding(settings, dkim)].flatMap((finding) =>
    finding ? [{ ...finding, ...doubt }] : [],
  );
}
