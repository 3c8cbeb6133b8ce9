import assert from 'node:assert/strict';
import { parseCidr } from '../../src/base/net/ranges.js';
import { DAY, HOUR, MINUTE, SECOND } from '../fixtures.js';
import { modelGate } from './model.js';

const [ME, NEIGHBOUR, THIRD] = ['198.51.100.7', '198.51.100.8', '198.51.100.9'];
const FALL_BACK = ['primary', 'secondary'];

function scenarios(changes, cases) {
  for (const [behaviour, steps, expected] of cases) {
    it(behaviour, async () => {
      const { visit } = await modelGate(changes);
      assert.equal(visit(ME, ...steps), expected);
      assert.equal(visit('2001:db8:1::7', ...steps), expected);
    });
  }
}

for (const preset of ['default', 'thesis']) {
  describe(`the gate with the ${preset} preset`, () => {
    scenarios({ preset }, [
      ['admits a sender that falls back', ['primary', 9 * SECOND, 'secondary'], '-primary fallback'],
      [
        'never traps for repeated visits to the primary',
        ['primary', ...FALL_BACK],
        '-primary -primary fallback',
      ],
      [
        'traps a sender that starts at the secondary',
        ['secondary', ...FALL_BACK],
        '-secondary-first -trapped -trapped',
      ],
      [
        'traps a sender that touches the tertiary',
        ['primary', 'tertiary', 'secondary'],
        '-primary -tertiary -trapped',
      ],
      ['turns away a late fallback', ['primary', 10 * SECOND, 'secondary'], '-primary -secondary-first'],
      ['keeps notes for each group', ['primary', 'secondaryB'], '-primary -secondary-first'],
      ['shares the trap between groups', ['tertiary', 'primaryB'], '-tertiary -trapped'],
      [
        'admits no one at a stale address, and does not trap',
        ['stale', ...FALL_BACK],
        '-stale-mx -primary fallback',
      ],
      [
        'does not extend the trap, or note a trapped sender',
        ['tertiary', 59 * SECOND, 'primary', SECOND, 'secondary'],
        '-tertiary -trapped -secondary-first',
      ],
    ]);

    it('notes networks and traps single addresses', async () => {
      const { visit } = await modelGate({ preset });
      assert.equal(visit(THIRD, 'tertiary'), '-tertiary');
      assert.equal(visit(ME, 'primary'), '-primary');
      assert.equal(visit(NEIGHBOUR, 'secondary'), 'fallback');
      assert.equal(visit('198.51.101.7', 'secondary'), '-secondary-first');
    });
  });
}

describe('the thesis preset', () => {
  const [passes, passed] = [FALL_BACK, '-primary fallback'];
  scenarios({ preset: 'thesis' }, [
    [
      'traps a sender that skips the primary after one pass',
      [...passes, 12 * SECOND, 'secondary'],
      `${passed} -secondary-first`,
    ],
    ['has no rescue', ['primary', HOUR, 'primary'], '-primary -primary'],
    [
      'allowlists for good after three passes',
      [...passes, ...passes, ...passes, 400 * DAY, 'primary', 'tertiary'],
      `${passed} ${passed} ${passed} allowlist allowlist`,
    ],
  ]);
});

describe('observe mode', () => {
  scenarios({ mode: 'observe' }, [
    ['still refuses at the primary, with rescue', ['primary', 5 * MINUTE, 'primary'], '-primary retry'],
    [
      'admits everyone elsewhere, with the reason',
      ['stale', 'secondary', 'primary', 'secondary', MINUTE, 'tertiary'],
      'stale-mx secondary-first -trapped trapped tertiary',
    ],
  ]);
});

describe('known senders', () => {
  scenarios({}, [
    [
      'are admitted at every MX',
      [...FALL_BACK, 'tertiary', 'primaryB', 'stale'],
      '-primary fallback known known known',
    ],
    ['are forgotten after a day', [...FALL_BACK, DAY, 'primary'], '-primary fallback -primary'],
    [
      'are renewed by use',
      [...FALL_BACK, 23 * HOUR, 'primary', 23 * HOUR, 'primary'],
      '-primary fallback known known',
    ],
    [
      'last a day after two connections',
      [...FALL_BACK, 'primary', DAY, 'primary'],
      '-primary fallback known -primary',
    ],
    [
      'last 35 days after three',
      [...FALL_BACK, 'primary', 'primary', 34 * DAY, 'primary', 35 * DAY, 'primary'],
      '-primary fallback known known known -primary',
    ],
  ]);

  it('are single addresses', async () => {
    const { visit } = await modelGate();
    visit(ME, ...FALL_BACK);
    assert.equal(visit(NEIGHBOUR, MINUTE, 'secondary'), '-secondary-first');
  });
});

describe('rescue', () => {
  scenarios({}, [
    [
      'starts five minutes after the first refusal, however often the sender asks',
      ['primary', 4 * MINUTE, 'primary', MINUTE, 'primary', 'tertiary'],
      '-primary -primary retry retry',
    ],
    [
      'ends after twelve hours',
      ['stale', 12 * HOUR, 'stale', 5 * MINUTE, 'stale'],
      '-stale-mx -stale-mx retry',
    ],
    [
      'outranks the trap',
      ['primary', 290 * SECOND, 'tertiary', 10 * SECOND, 'primary'],
      '-primary -tertiary retry',
    ],
    ['is outranked by a proper fallback', ['primary', 5 * MINUTE, ...FALL_BACK], '-primary retry fallback'],
  ]);

  it('covers the network', async () => {
    const { visit } = await modelGate();
    visit(ME, 'secondary');
    assert.equal(visit(NEIGHBOUR, 5 * MINUTE, 'secondary'), 'retry');
  });

  it("leaves a bot's conforming neighbour its fallback", async () => {
    const { visit } = await modelGate();
    visit(NEIGHBOUR, 'primary');
    assert.equal(visit(ME, 5 * MINUTE, ...FALL_BACK), '-primary fallback');
    assert.equal(visit(THIRD, 5 * MINUTE, ...FALL_BACK), '-primary fallback');
  });

  it("keeps a network's ticket when a neighbour falls back", async () => {
    const { visit } = await modelGate();
    visit(ME, 'secondary');
    assert.equal(visit(NEIGHBOUR, 2 * MINUTE, ...FALL_BACK), '-primary fallback');
    assert.equal(visit(THIRD, 3 * MINUTE, 'secondary'), 'retry');
  });

  it('leaves no ticket for a network whose only visitor fell back', async () => {
    const { visit } = await modelGate();
    visit(ME, ...FALL_BACK);
    assert.equal(visit(NEIGHBOUR, 5 * MINUTE, 'secondary'), '-secondary-first');
  });

  it('reaches a sender that tries only the primary, from a new address each time', async () => {
    const { visit } = await modelGate();
    const tries = [ME, NEIGHBOUR, THIRD].map((from) => visit(from, 5 * MINUTE, 'primary'));
    assert.deepEqual(tries, ['-primary', '-primary', 'retry']);
  });
});

describe('the gate', () => {
  it('admits as overflow whoever a full set cannot hold, and keeps known senders', async () => {
    const { visit } = await modelGate({ gate: { capacity: 2, primary_capacity: 2 } });
    assert.equal(visit(ME, ...FALL_BACK), '-primary fallback');
    assert.equal(visit('198.18.1.1', 'primary'), '-primary');
    assert.equal(visit('198.18.2.1', 'primary', 'secondary', 'tertiary'), 'overflow overflow overflow');
    assert.equal(visit(ME, 'primary'), 'known');
  });

  it('puts the lists before all else', async () => {
    const blocks = [
      [parseCidr('198.51.100.0/24'), 'deny'],
      [parseCidr(ME), 'allow'],
    ];
    const { visit } = await modelGate({}, blocks);
    assert.equal(visit(ME, 'stale'), 'allowlist');
    assert.equal(visit(NEIGHBOUR, ...FALL_BACK, HOUR, 'secondary'), '-denylist -denylist -denylist');
  });

  it('holds its decision on a connection however long the session lasts', async () => {
    const { gate, clock, attempt, visit } = await modelGate();
    visit(ME, 'primary');
    const connection = attempt(ME, 'secondary');
    for (let messages = 0; messages < 60; messages++, clock.pass(30 * MINUTE)) {
      assert.deepEqual(gate.decide(connection), { admitted: true, reason: 'fallback' });
    }
  });

  it('starts the hold when a slow sender learns of its refusal', async () => {
    const { gate, clock, attempt, visit } = await modelGate();
    const connection = attempt(ME, 'primary');
    gate.decide(connection);
    clock.pass(30 * SECOND);
    gate.confirmRefusal(connection, 'one message');
    assert.equal(visit(ME, 'secondary'), 'fallback');
  });

  it('passes a message that moves on from one address of the primary to its other', async () => {
    const { gate, attempt } = await modelGate();
    const offer = (from, envelope) => {
      const connection = attempt(from, 'primary');
      gate.decide(connection);
      return gate.confirmRefusal(connection, envelope).reason;
    };
    assert.deepEqual(
      [offer(ME, 'one'), offer(ME, 'one'), offer('2001:db8:1::7', 'another'), offer('2001:db8:1::7', 'one')],
      ['primary', 'primary', 'primary', 'fallback'],
    );
  });
});
