/** A guess at whether a provider made a host name up for a whole range of customers. */
import { type Address, addressBytes } from './address.js';

const SERVER_WORD = /static|mail|smtp|relay|^(?:mx|mta|out|outbound|mxout|fixed)$/;
const ACCESS_WORD = /^(?:dyn|dynamic|dynip|dhcp|dial|dialup|dialin|ppp|pppoe|[avx]?dsl|cable|cpe|broadband)$/;

function spellsAddress(host: string, client: Address): boolean {
  const bytes = addressBytes(client);
  if (host.replace(/[.-]/g, '').includes(bytes.toString('hex'))) return true;
  if (client.family === 6) return host.includes(client.text.replaceAll(':', '-'));
  const numbers = `.${(host.match(/\d+/g) ?? []).map(Number).join('.')}.`;
  const padded = [...bytes].map((octet) => String(octet).padStart(3, '0')).join('');
  return (
    host.includes(padded) ||
    [client.text, [...bytes].reverse().join('.')].some((form) => numbers.includes(`.${form}.`))
  );
}

/** The last two labels are the owner's own name, and say nothing about this host. */
export function looksDynamic(name: string, client: Address): boolean {
  const host = name.toLowerCase().replace(/\.$/, '').split('.').slice(0, -2).join('.');
  const words = host.split(/[^a-z]+/);
  if (words.some((word) => SERVER_WORD.test(word))) return false;
  return spellsAddress(host, client) || (/\d/.test(host) && words.some((word) => ACCESS_WORD.test(word)));
}
