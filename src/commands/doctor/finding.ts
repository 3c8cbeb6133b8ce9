/** What a check reports. `doctor --json` prints these, so the codes and names are kept. */

export type Code =
  | 'file-unreadable'
  | 'command-missing'
  | 'address-missing'
  | 'mta-not-listening'
  | 'uneven-families'
  | 'mx-differs'
  | 'mx-address-differs'
  | 'mx-address-outside'
  | 'backup-mx'
  | 'reverse-dns-failing'
  | 'mta-sts-name-missing'
  | 'certificate-name-missing'
  | 'starttls-missing'
  | 'firewall-blocks'
  | 'firewall-notrack'
  | 'firewall-mark'
  | 'sender-hidden'
  | 'mx-hidden'
  | 'rules-refused'
  | 'version-too-old'
  | 'conntrack-liberal'
  | 'mta-refuses'
  | 'postmaster-missing'
  | 'mta-not-asking'
  | 'mta-not-wired'
  | 'setting-replaced'
  | 'milter-order'
  | 'verdict-lost'
  | 'fallback-broken'
  | 'second-greylister'
  | 'greylister-missing'
  | 'rule-not-asked'
  | 'error-limit-low'
  | 'local-network-missing'
  | 'source-address-unpinned'
  | 'hook-fails-closed'
  | 'capability-missing'
  | 'nft-missing'
  | 'clock-drift'
  | 'clock-unsynchronised';

/** An error loses or holds up mail, or defeats the gate. A warning may become an error. */
export type Severity = 'error' | 'warning';

export interface Finding {
  readonly code: Code;
  readonly severity: Severity;
  readonly message: string;
  readonly mend: string;
}

/** A check, or a part of one, that could not be made. */
export interface Skip {
  readonly skipped: string;
  /** A warning if what was not seen could be losing mail. */
  readonly severity: 'warning' | 'note';
}

export type Note = Finding | Skip;

/** It may hold text from DNS or from another program, which must not steer a terminal. */
const plain = (text: string): string => text.replace(/[\p{Cc}\p{Cf}]+/gu, ' ').slice(0, 2000);

export function finding(code: Code, severity: Severity, message: string, mend: string): Finding {
  return { code, severity, message: plain(message), mend: plain(mend) };
}

/** Give `note` only where no mail can be lost unseen, or where another finding already names the cause. */
export function skip(reason: string, severity: Skip['severity'] = 'warning'): Skip {
  return { skipped: plain(reason), severity };
}
