import assert from 'node:assert/strict';
import fc from 'fast-check';
import { splitShell } from '../../../src/commands/doctor/service/commands.js';
import { isCovered } from '../../../src/commands/doctor/wiring/clients.js';
import { replacedIn } from '../../../src/commands/doctor/wiring/replaced.js';
import { restrictionsFor } from '../../../src/commands/doctor/mta/restrictions.js';
import { parseCidr } from '../../../src/base/net/ranges.js';
import { SEED } from '../../fixtures.js';

describe('reading main.cf', () => {
  it('gives every definition but the last of each name, across comments and continued lines', () => {
    const lines = fc.array(fc.tuple(fc.constantFrom('a', 'b', 'c'), fc.stringMatching(/^\w+$/)));
    const gap = fc.constantFrom('=', ' = ', ' =\n\t', ' =\n# a = 1\n\n  ');
    const property = fc.property(lines, gap, (all, between) => {
      const replaced = all.filter(([name], index) => all.slice(index + 1).some(([other]) => other === name));
      assert.deepEqual(replacedIn(all.map((pair) => pair.join(between)).join('\n')), replaced);
    });
    fc.assert(property, SEED);
  });

  it('follows classes that name each other, and ends a list where the client is permitted', () => {
    const settings = {
      smtpd_restriction_classes: 'a b',
      smtpd_relay_restrictions: 'warn_if_reject reject, a, defer',
      a: 'b',
      b: 'a PERMIT_mynetworks',
    };
    const names = (who) => restrictionsFor((key) => settings[key] ?? '', who).map(({ name }) => name);
    assert.deepEqual(names('local'), ['warn_if_reject', 'permit_mynetworks']);
    assert.deepEqual(names('stranger'), ['warn_if_reject', 'permit_mynetworks', 'defer']);
  });

  it('calls a network covered only if each of its addresses is', () => {
    const block = fc
      .tuple(fc.nat(15), fc.integer({ min: 28, max: 32 }))
      .map(([host, bits]) => parseCidr(`192.0.2.${host}/${bits}`));
    const property = fc.property(block, fc.array(block), (one, others) => {
      const addresses = Array.from(
        { length: Number(one.last - one.first) + 1 },
        (_, index) => one.first + BigInt(index),
      );
      const covered = addresses.every((each) =>
        others.some(({ first, last }) => first <= each && each <= last),
      );
      assert.equal(isCovered(one, others), covered);
    });
    fc.assert(property, SEED);
  });
});

describe('reading a shell command', () => {
  it('finds each program, whatever its quoted arguments hold', () => {
    const argument = fc.stringMatching(/^[a-z ;&|>#"]*$/);
    const property = fc.property(
      fc.array(argument, { minLength: 1 }),
      fc.constantFrom(';', ' && ', '|', '\n'),
      (all, between) => {
        const line = all.map((each, index) => `A=1 tool${index} '${each}' >log 2>&1`).join(between);
        assert.deepEqual(splitShell(line), {
          commands: all.map((each, index) => [`tool${index}`, each]),
          whole: true,
        });
      },
    );
    fc.assert(property, SEED);
  });

  it('stops where only a shell could go on', () => {
    for (const rest of ['cd /srv && ./b', '$TOOL', 'PATH=/opt b', 'if b; then c; fi', '(b)']) {
      assert.deepEqual(splitShell(`a; ${rest}`), { commands: [['a']], whole: false }, rest);
    }
  });
});
