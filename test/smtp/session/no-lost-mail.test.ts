// Simulated senders, bots and forged SYNs, all crowded into two networks, over simulated days.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { DAY, HOUR, MINUTE, SECOND, SEED } from '../../fixtures.js';
import { completeHandshake, judgeSyn } from '../../../src/gate/interpreter.js';
import { gateProgram } from '../../../src/gate/rules.js';
import { TicketSweeper } from '../../../src/gate/ticket-sweeper.js';
import { modelConfig, modelRoles, PLACES } from '../../gate/model.js';
import { testSite } from './site.js';

const IN_ORDER = ['primary', 'secondary', 'tertiary'];
const same = (address) => address;
const sibling = (address) => address.replace(/\d+$/, (host) => Number(host) + 100);

/** `tries` gives the [source, place] pairs of one delivery attempt. */
const walk =
  (places, later = same) =>
  (address) =>
    places.map((place, index) => [index ? later(address) : address, place]);
const KINDS = {
  conforming: { conforms: true, tries: walk(IN_ORDER) },
  'falls back from a sibling': { conforms: true, tries: walk(IN_ORDER, sibling) },
  'two hosts only': { conforms: true, tries: walk(['primary', 'secondary']) },
  'remembers the refusal': {
    conforms: true,
    tries: (address, _try, sent) => walk(IN_ORDER.slice(sent ? 1 : 0))(address),
  },
  'stops at a 4xx': { stopsAt4xx: true, tries: walk(IN_ORDER) },
  'primary only': { tries: walk(['primary']) },
  'primary only, from a new address each time': {
    tries: (address, count) => [[address.replace(/\d+$/, 150 + (count % 100)), 'primary']],
  },
  'falls back from another /24': {
    tries: walk(IN_ORDER, (address) => address.replace('198.18.', '198.19.')),
  },
  'changes family': { tries: walk(IN_ORDER, (address) => `2001:db8:${address.split('.')[2]}::7`) },
  'expired records': { tries: walk(['stale', 'tertiaryB', 'secondaryB']) },
};

const moment = fc.oneof(fc.nat(20 * MINUTE), fc.nat(DAY));
const legitimate = fc.record({
  kind: fc.constantFrom(...Object.keys(KINDS)),
  network: fc.nat(1),
  retryEvery: fc.constantFrom(MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR, 8 * HOUR),
  starts: fc.array(moment, { minLength: 1, maxLength: 3 }),
});
// Hosts 1 to 6 are the legitimate senders' own addresses, which only a forger can use.
const noise = fc.record({
  at: moment,
  network: fc.nat(1),
  host: fc.oneof(fc.integer({ min: 50, max: 54 }), fc.integer({ min: 1, max: 20 })),
  places: fc.array(fc.constantFrom(...PLACES), { minLength: 1, maxLength: 3 }),
});

async function simulate(senders, noises, { changes = {}, flood = undefined, resolver = undefined } = {}) {
  const { gate, clock, attempt, connect, send, specs, senderRecords, log, evidence } = await testSite(
    changes,
    { resolver },
  );
  const config = modelConfig(changes);
  const [program, roles] = [gateProgram(config, 'connections'), modelRoles(config)];
  const agenda = [];
  const plan = (at, action) =>
    agenda.splice(agenda.findLastIndex((each) => each.at <= at) + 1, 0, { at, action });

  for (const { at, network, host, places } of noises) {
    places.forEach((place, index) =>
      plan(at + index * SECOND, () => {
        const syn = attempt(`198.18.${network}.${host}`, place);
        const outcome = judgeSyn(program, gate.sets, syn, roles.get(syn.server.text));
        if (host >= 50 && outcome.kind === 'admit')
          completeHandshake(program, gate.sets, syn, outcome.reason);
      }),
    );
  }

  if (flood) {
    const sweeper = new TicketSweeper({ sets: gate.sets, specs: () => specs, records: senderRecords, log });
    let forged = 0;
    const burst = async () => {
      for (let left = flood.size; left > 0; left--, forged++) {
        const syn = attempt(
          `100.${64 + ((forged >> 8) & 63)}.${forged & 255}.7`,
          flood.places[forged % flood.places.length],
        );
        judgeSyn(program, gate.sets, syn, roles.get(syn.server.text));
      }
      await sweeper.sweep();
      if (messages.some(({ ended }) => !ended)) plan(clock.elapsed() + flood.every, burst);
    };
    plan(0, burst);
  }

  const messages = senders.flatMap(({ kind, network, retryEvery, starts }, index) => {
    let sent = false;
    const forged = noises.some((each) => each.network === network && each.host === index + 1);
    return starts.map((start, number) => {
      const message = { kind, forged, attempts: 0, delivered: false, ended: false };
      const tryOnce = async () => {
        for (const [from, place] of KINDS[kind].tries(
          `198.18.${network}.${index + 1}`,
          message.attempts++,
          sent,
        )) {
          const session = connect(from, place);
          if (session.turnedAway && !resolver) continue;
          message.delivered = !/ 450$/.test(await send(session, `s${index}m${number}@sender.test`));
          if (session.turnedAway) continue;
          sent ||= message.delivered && place !== 'primary';
          if (message.delivered) return void (message.ended = true);
          if (KINDS[kind].stopsAt4xx) break;
        }
        if (clock.elapsed() < start + 4 * DAY) plan(clock.elapsed() + retryEvery, tryOnce);
        else message.ended = true;
      };
      plan(start, tryOnce);
      return message;
    });
  });

  for (let next = agenda.shift(); next; next = agenda.shift()) {
    clock.pass(next.at - clock.elapsed());
    await evidence.vouching.review();
    await next.action();
  }
  return messages;
}

describe('among bots and forged SYNs from the same /24', () => {
  it('every sender that keeps a queue gets in, and a conforming one at its first attempt', async () => {
    const crowd = [
      fc.array(legitimate, { minLength: 1, maxLength: 6 }),
      fc.array(noise, { maxLength: 40, size: 'max' }),
    ];
    const property = fc.asyncProperty(...crowd, async (senders, noises) => {
      for (const { kind, forged, attempts, delivered } of await simulate(senders, noises)) {
        assert.ok(delivered, `shut out: ${kind}`);
        if (KINDS[kind].conforms && !forged) assert.equal(attempts, 1, `held: ${kind}`);
      }
    });
    await fc.assert(property, { ...SEED, numRuns: Number(process.env.RUNS ?? 500) });
  }).timeout(120_000);

  it('a sender that stops at a 4xx is not held for one bot, however often that returns', async () => {
    const qmail = legitimate.map((sender) => ({ ...sender, kind: 'stops at a 4xx', network: 0 }));
    const bot = fc.array(
      noise.map((each) => ({ ...each, network: 0, host: 50 })),
      { maxLength: 10 },
    );
    const property = fc.asyncProperty(qmail, bot, async (sender, noises) => {
      for (const { attempts } of await simulate([sender], noises)) assert.equal(attempts, 1);
    });
    await fc.assert(property, { ...SEED, numRuns: 300 });
  });
});

describe('under a flood or a trickle that never ends', () => {
  const early = legitimate.map((sender) => ({
    ...sender,
    starts: sender.starts.map((at) => at % HOUR),
    retryEvery: Math.min(sender.retryEvery, HOUR),
  }));
  const flood = fc.record({
    size: fc.constantFrom(1, 3, 40),
    every: fc.constantFrom(70 * SECOND, 4 * MINUTE),
    places: fc.subarray(PLACES, { minLength: 1 }),
  });
  const crowds = fc
    .array(early, { minLength: 1, maxLength: 4 })
    .map((senders) => senders.map((each, network) => ({ ...each, network })));

  it('every sender that keeps a queue gets in, and a conforming one at once, even if it stops at a 4xx', async () => {
    const property = fc.asyncProperty(crowds, flood, async (senders, flood) => {
      for (const { kind, attempts, delivered } of await simulate(senders, [], {
        changes: { gate: { capacity: 20 } },
        flood,
      })) {
        assert.ok(delivered, `shut out: ${kind}`);
        if (KINDS[kind].conforms || KINDS[kind].stopsAt4xx) assert.equal(attempts, 1, `held: ${kind}`);
      }
    });
    await fc.assert(property, { ...SEED, numRuns: Number(process.env.RUNS ?? 150) });
  }).timeout(120_000);

  it('the same holds where the primary has no room either, but for one that stops at a 4xx', async () => {
    const changes = { gate: { capacity: 20, primary_capacity: 20 } };
    const property = fc.asyncProperty(crowds, flood, async (senders, flood) => {
      for (const { kind, attempts, delivered } of await simulate(senders, [], { changes, flood })) {
        assert.ok(delivered, `shut out: ${kind}`);
        if (KINDS[kind].conforms) assert.equal(attempts, 1, `held: ${kind}`);
      }
    });
    await fc.assert(property, { ...SEED, numRuns: Number(process.env.RUNS ?? 150) });
  }).timeout(120_000);
});

describe('with evidence, among bots and forged SYNs', () => {
  const ANSWERS = ['named', 'named, with SPF', 'no name', 'dynamic', 'fails'];
  /** Gives every address the next of `answers`, over and over, so that DNS changes its mind. */
  function resolverOf(answers) {
    let turn = 0;
    return {
      async lookup(name, type) {
        const answer = answers[(type === 'PTR' ? turn++ : turn) % answers.length];
        if (answer === 'fails') return { kind: 'failed', cause: 'timed out' };
        const found = (record) => ({ kind: 'found', records: [record] });
        if (type === 'TXT' && answer === 'named, with SPF') return found('v=spf1 ip4:198.18.0.0/15 -all');
        if (type === 'A')
          return found(
            [...name.match(/[a-j]+/)[0]]
              .map((letter) => letter.charCodeAt(0) - 97)
              .join('')
              .match(/.../g)
              .map(Number)
              .join('.'),
          );
        if (type !== 'PTR' || answer === 'no name' || name.endsWith('ip6.arpa')) return { kind: 'no-name' };
        const octets = name.split('.').slice(0, 4).reverse();
        const letters = octets
          .map((octet) => octet.padStart(3, '0').replace(/\d/g, (digit) => 'abcdefghij'[digit]))
          .join('');
        return found(`${letters}.${answer === 'dynamic' ? 'dsl1' : 'out'}.sender.test`);
      },
    };
  }
  const crowd = [fc.array(legitimate, { minLength: 1, maxLength: 4 }), fc.array(noise, { maxLength: 20 })];
  const run = (senders, noises, answers) =>
    simulate(senders, noises, { changes: { evidence: {} }, resolver: resolverOf(answers) });

  it('every sender that keeps a queue gets in, whatever DNS says or fails to say', async () => {
    const answers = fc.array(fc.constantFrom(...ANSWERS), { minLength: 1, maxLength: 5 });
    const property = fc.asyncProperty(...crowd, answers, async (senders, noises, answers) => {
      for (const { kind, delivered } of await run(senders, noises, answers))
        assert.ok(delivered, `shut out: ${kind}`);
    });
    await fc.assert(property, { ...SEED, numRuns: Number(process.env.RUNS ?? 200) });
  }).timeout(120_000);

  it('a conforming sender with a name never waits, and a dead resolver makes nobody wait longer', async () => {
    const property = fc.asyncProperty(...crowd, async (senders, noises) => {
      for (const { kind, forged, attempts } of await run(senders, noises, ['named', 'fails']))
        if (KINDS[kind].conforms && !forged) assert.equal(attempts, 1, `held: ${kind}`);
      const tries = (messages) => messages.map(({ attempts }) => attempts);
      assert.deepEqual(tries(await run(senders, noises, ['fails'])), tries(await simulate(senders, noises)));
    });
    await fc.assert(property, { ...SEED, numRuns: Number(process.env.RUNS ?? 100) });
  }).timeout(120_000);
});
