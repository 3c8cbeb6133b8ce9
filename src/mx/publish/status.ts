/** What following knows, for reports. Times are milliseconds since 1970, and TTLs are seconds. */
import type { MxAnswer } from './ask.js';

export interface ServerStatus {
  readonly domain: string;
  /** `ADDRESS:PORT`, or a phrase while the domain's name servers cannot be found. */
  readonly server: string;
  /** The last answer that it gave, however long ago. */
  readonly last: (MxAnswer & { readonly at: number }) | undefined;
  /** Why the latest question got no answer. */
  readonly problem: string | undefined;
}

export interface PublishStatus {
  /** The set that is being published, primary first. */
  readonly published: readonly string[];
  /** Whether every server answered the latest question with it. */
  readonly confirmed: boolean;
  readonly servers: readonly ServerStatus[];
  /** Why rotation has stopped, or a fixed set is not in place. */
  readonly stalled: string | undefined;
  /** Why the gate is open. */
  readonly open: string | undefined;
  /** The earliest time. Undefined without rotation, or while it waits for a server. */
  readonly nextRotation: number | undefined;
}

export function describeServer({ domain, server, last, problem }: ServerStatus): string {
  const names = last?.records.map(({ exchange }) => exchange || '.').join(' ');
  const answer = names ? `still gives ${names}` : 'gives no MX records';
  return `${server} ${problem === undefined ? answer : `gives no answer (${problem})`} for ${domain}`;
}
