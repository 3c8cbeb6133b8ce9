/** One place in an MTA's configuration that calls a milter or a policy service. */
import { parseHostPort } from '../../../config/fields.js';
import type { Config } from '../../../config/schema.js';
import type { Endpoint } from '../../../base/net/listen.js';

export interface Hook {
  readonly protocol: 'milter' | 'policy';
  /** Its socket, as the MTA's configuration has it, or its name there. */
  readonly place: string;
  /** Whether it is asked about every recipient that is accepted. */
  readonly sure: boolean;
  readonly reaches: (listener: Endpoint) => boolean;
  /** Undefined if mail flows while the sidecar is down. Otherwise, how to make it so. */
  readonly mendToFailOpen: string | undefined;
}

/** A server of the MTA that takes mail on the gate's port. */
export interface Service {
  readonly name: string;
  /** Milters in the order in which they are asked. */
  readonly hooks: readonly Hook[];
  /** What to paste, and where. */
  readonly mendToWire: string;
}

export function isOurs(config: Config, { protocol, reaches }: Hook): boolean {
  const listener = config[protocol]?.listen;
  return listener !== undefined && reaches(listener);
}

export function reachesTcp(host: string, port: string, listener: Endpoint): boolean {
  if (listener.kind !== 'tcp' || Number(port) !== listener.port) return false;
  const address = parseHostPort(host, listener.port)?.host;
  // A name is given the benefit of the doubt. The dialogue shows whether it leads to us.
  return address === undefined || [address, '0.0.0.0', '::'].includes(listener.host);
}
