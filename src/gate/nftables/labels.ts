/**
 * The verdict lives in the connection's conntrack labels, a bit for each admission. It lasts exactly as
 * long as the connection, cannot overflow, and outlives both our table and our process. Unlike the
 * conntrack mark, labels are not copied to packets or used for routing, and setting one clears no other.
 */
import type { Admission } from '../program.js';

/** Connections outlive an upgrade, and operators may match codes in the mark, so they never change. */
export const CODES: Readonly<Record<Admission, number>> = {
  fallback: 1,
  sibling: 2,
  known: 3,
  allowlist: 4,
  retry: 5,
  overflow: 6,
  'secondary-first': 7,
  tertiary: 8,
  'stale-mx': 9,
  trapped: 10,
  denylist: 11,
  local: 12,
  gate: 13,
  store: 14,
  'primary-overflow': 15,
  listed: 16,
  named: 17,
};
export const ADMISSIONS = Object.keys(CODES) as Admission[];

/** We take the last 32 of the kernel's 128 labels. Others count theirs from 0. */
const FIRST_LABEL = 96;
export const LABEL = {
  admitted: FIRST_LABEL,
  /** The SYN is to be answered with a reset. */
  refused: FIRST_LABEL + 30,
  /** The handshake has been counted. */
  counted: FIRST_LABEL + 31,
} as const;

export function labelOf(admission: Admission): number {
  return FIRST_LABEL + CODES[admission];
}

/** With `gate.mark_shift`, the mark gets a copy: the code, and a bit for a completed handshake. */
export const MARK = { code: 0x1f, counted: 0x20, all: 0x3f } as const;
