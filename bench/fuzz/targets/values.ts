// Addresses, names and the other short values that files and commands are made of.
import assert from 'node:assert/strict';
import { formatDuration, parseDuration } from '../../../src/base/duration.js';
import { addressBytes, addressFromBytes, networkOf, parseAddress } from '../../../src/base/net/address.js';
import { looksDynamic } from '../../../src/base/net/dynamic-name.js';
import { formatHostPort } from '../../../src/base/net/host-port.js';
import { parseName } from '../../../src/base/net/name.js';
import { formatCidr, parseCidr } from '../../../src/base/net/ranges.js';
import { decodeText } from '../../../src/base/text.js';
import { readOptions, wordsInDefaults } from '../../../src/commands/postgrey/options.js';
import { parseHostPort } from '../../../src/config/fields.js';
import { matchesCode, parseCodePattern } from '../../../src/config/sections/list-codes.js';
import { ip } from '../../../test/fixtures.js';
import { isConfigError, type Targets } from '../target.js';

/** What was read must read the same once it is written out. */
function roundTrip<T>(
  text: string,
  parse: (text: string) => T | undefined,
  format: (value: T) => string,
): boolean {
  const value = parse(text);
  if (value !== undefined) assert.deepEqual(parse(format(value)), value);
  return value !== undefined;
}

export const targets: Targets = {
  'postgrey-options': {
    samples: [
      'POSTGREY_OPTS="--inet=10023 --delay 60"\nPOSTGREY_OPTS="$POSTGREY_OPTS --ipv4cidr=16"\n',
      "OPTIONS='--lookup-by-host'",
    ],
    run(bytes) {
      const { lookup, delay } = readOptions(
        { source: 'defaults', words: wordsInDefaults(decodeText(bytes)) },
        '',
      );
      assert.ok(delay > 0 && (lookup === 'host' || (lookup[4] <= 32 && lookup[6] <= 128)));
      return true;
    },
    declared: isConfigError,
  },
  addresses: {
    samples: [
      '192.0.2.1',
      '[IPv6:2001:db8:0:0:0:0:0:1]',
      '::ffff:192.0.2.1',
      'fe80::1%eth0',
      '192.0.2.0/24',
      '[2001:db8::]/32',
      '::ffff:192.0.2.0/120',
      '[::1]:53',
      '192.0.2.1:25',
    ],
    run(bytes) {
      const text = bytes.toString();
      const address = parseAddress(text);
      if (address) assert.deepEqual(addressFromBytes(addressBytes(address)), address);
      if (address) assert.equal(networkOf(address).family, address.family);
      return [
        roundTrip(text, parseAddress, (value) => value.text),
        roundTrip(text, parseCidr, formatCidr),
        roundTrip(text, (each) => parseHostPort(each, 53), formatHostPort),
      ].includes(true);
    },
  },
  'names-and-durations': {
    samples: [
      'Mail.Example.TEST.',
      'bücher.example',
      'host-192-0-2-1.dsl.example.test',
      '1h 30m',
      '1.5d',
      '90',
      '250ms',
      '127.0.0.2',
    ],
    run(bytes) {
      const text = decodeText(bytes);
      for (const client of ['192.0.2.1', '2001:db8::1']) looksDynamic(text.slice(0, 255), ip(client));
      const duration = parseDuration(text);
      // Every key that takes a duration has a bound, and none is above ten years.
      if (duration !== undefined && duration < 1e12)
        assert.equal(parseDuration(formatDuration(duration)), duration);
      const code = parseCodePattern(text);
      if (code) matchesCode(code, '127.0.0.2');
      return roundTrip(text, parseName, String) || duration !== undefined || code;
    },
  },
};
