import assert from 'node:assert/strict';
import fc from 'fast-check';
import { ConfigError } from '../../../src/base/errors.js';
import { parseAddress } from '../../../src/base/net/address.js';
import { readOptions, wordsInDefaults } from '../../../src/commands/postgrey/options.js';
import { digest, tripletKey } from '../../../src/smtp/stages/postgrey/keys.js';

const optionsIn = (text, script = '') =>
  readOptions({ source: 'file', words: wordsInDefaults(text) }, script);

describe("postgrey's options", () => {
  it('are read from a defaults file, past comments, quotes and continued lines', () => {
    const { lookup, delay, autoWhitelist, clientFiles } = optionsIn(
      [
        '# POSTGREY_OPTS="--lookup-by-host"',
        'POSTGREY_OPTS="--inet=10023 --delay 60 \\\n --ipv4cidr=16"',
        'export POSTGREY_OPTS="$POSTGREY_OPTS --auto-whitelist-clients=0 --whitelist-clients=/a --whitelist-clients /b"',
        "POSTGREY_TEXT='--delay=1'",
      ].join('\n'),
    );
    assert.deepEqual([lookup, delay, autoWhitelist, clientFiles], [{ 4: 16, 6: 64 }, 60, 0, ['/a', '/b']]);
  });

  it('default to the paths in the installed script', () => {
    const script = `my $DEFAULT_DBDIR = '/db';\nmy $CONFIG_DIR = '/etc/postfix';\n[ "$CONFIG_DIR/postgrey_whitelist_clients" ,`;
    const { dbdir, clientFiles, autoWhitelist } = optionsIn('POSTGREY_OPTS=--auto-whitelist-clients', script);
    assert.deepEqual(
      [dbdir, clientFiles[1], autoWhitelist],
      ['/db', '/etc/postfix/postgrey_whitelist_clients.local', 5],
    );
  });

  it('give a usable prefix or a clear error, whatever the file holds', () => {
    const piece = fc.constantFrom(
      'POSTGREY_OPTS=',
      '"',
      "'",
      ' ',
      '\n',
      '--ipv4cidr',
      '=',
      '8',
      '99',
      '$',
      '\\',
      'x',
    );
    const property = fc.property(fc.array(piece, { maxLength: 20 }), (pieces) => {
      try {
        const { lookup } = optionsIn(`POSTGREY_OPTS=${pieces.join('')}`);
        return lookup[4] >= 1 && lookup[4] <= 32;
      } catch (error) {
        return error instanceof ConfigError;
      }
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });

  it('decide what of the address is in a triplet', () => {
    for (const [lookup, address, origin] of [
      [{ 4: 16, 6: 48 }, '198.18.1.7', '198.18.0.0'],
      [{ 4: 16, 6: 48 }, '2001:db8:a:b::1', '2001:db8:a:0:0:0:0:0'],
      ['host', '2001:db8::a', '2001:db8:0:0:0:0:0:a/128'],
    ])
      assert.equal(
        tripletKey(lookup, parseAddress(address), '', 'Ann@x.test'),
        digest(`${origin}//ann@x.test`),
      );
  });
});
