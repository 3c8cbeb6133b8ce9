/** The resolvers that the system is set up with. */
import { Resolver } from 'node:dns';
import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import type { HostPort } from '../../base/net/host-port.js';

const PORT = 53;

function resolvConf(): string {
  try {
    return readFileSync('/etc/resolv.conf', 'latin1');
  } catch {
    // Node could not read it either, and has fallen back on loopback.
    return '';
  }
}

/** Node hides the interface of a link-local resolver, without which it cannot be reached. */
function withInterface(host: string, conf: string): string {
  const canonical = (address: string): string => new URL(`http://[${address}]`).hostname;
  if (isIP(host) !== 6 || host.includes('%')) return host;
  for (const [, address = '', zone] of conf.matchAll(/^\s*nameserver\s+([\da-f:]+)%([^\s#;]+)/gim))
    if (isIP(address) === 6 && canonical(address) === canonical(host)) return `${host}%${zone}`;
  return host;
}

export function systemServers(listed = new Resolver().getServers(), conf = resolvConf()): HostPort[] {
  return (listed.length > 0 ? listed : ['127.0.0.1']).map((text) => {
    const [, host = text, port = PORT] = isIP(text) ? [] : (/^\[?(.*?)\]?:(\d+)$/.exec(text) ?? []);
    return { host: withInterface(host, conf), port: Number(port) };
  });
}
