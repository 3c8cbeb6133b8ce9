/** A place to listen, and what to tell the operator when we cannot. */
import { formatHostPort } from '../../base/net/host-port.js';

export interface Endpoint {
  /** An IPv4 or IPv6 address. */
  readonly host: string;
  /** 0 takes any port that is free for both UDP and TCP. */
  readonly port: number;
}

export interface Listener {
  readonly port: number;
  close(): Promise<void>;
}

export function listenError(endpoint: Endpoint, protocol: 'UDP' | 'TCP', cause: unknown): Error {
  const reason = explain(endpoint, cause as NodeJS.ErrnoException);
  return new Error(`Cannot serve DNS on ${formatHostPort(endpoint)} (${protocol}): ${reason}`, { cause });
}

function explain({ host, port }: Endpoint, error: NodeJS.ErrnoException): string {
  switch (error.code) {
    case 'EADDRINUSE':
      return `the port is already in use. Stop the program that holds it (ss -lntup 'sport = :${port}' names it), or change dns.listen.`;
    case 'EADDRNOTAVAIL':
      return `this machine does not have the address ${host}. Add it to an interface, or change dns.listen.`;
    case 'EACCES':
    case 'EPERM':
      return 'permission denied. Grant CAP_NET_BIND_SERVICE, run as root, or use a port above 1023 in dns.listen.';
    case 'EAFNOSUPPORT':
      return 'this machine has that address family switched off. Switch it on, or remove the address from dns.listen.';
    default:
      return `${error.message}. Check dns.listen.`;
  }
}
