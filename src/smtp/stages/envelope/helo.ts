/** RFC 5321bis 4.1.1.1: the argument of HELO is a domain or an address literal, and nothing may follow it. */
import { isIPv4, isIPv6 } from 'node:net';
import { parseName } from '../../../base/net/name.js';
import type { Objection, Stage } from '../stage.js';
import type { Settings } from '../../../config/sections/envelope.js';

export function isAddressLiteral(text: string): boolean {
  const [, tag, address = ''] = /^\[(ipv6:)?([\da-f:.]+)\]$/i.exec(text) ?? [];
  return tag ? isIPv6(address) : isIPv4(address);
}

function objection(reason: string, text: string): Objection {
  return { kind: 'objection', reason, text, status: '5.2' };
}

export function heloStage(settings: Settings<'helo'>): Stage {
  return {
    name: 'helo',
    rules: settings,
    recipient({ helo: written }) {
      const helo = written.trim();
      if (helo === '') return objection('no-helo', 'Send HELO or EHLO first');
      if (isAddressLiteral(helo)) return undefined;
      // Underscores and a final dot are outside the grammar, but real servers send them.
      const name = /^[\w.-]+$/.test(helo) ? parseName(helo) : undefined;
      if (!name)
        return objection('bad-helo', 'HELO must be a domain or an address literal, and nothing more');
      const short = settings.require_dot && !name.includes('.');
      return short ? objection('short-helo', 'HELO must be a fully qualified domain') : undefined;
    },
  };
}
