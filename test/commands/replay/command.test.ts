import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { stringify } from 'smol-toml';
import { HOUR, pool, scratch, settings } from '../../fixtures.js';
import { PRIMARY, SECONDARY, TERTIARY } from '../report/traffic.js';
import { capture, packet } from './captures.js';

const ROLES = ['--primary', PRIMARY, '--secondary', SECONDARY, '--tertiary', TERTIARY];
const START = Date.UTC(2030, 0, 1);
const [A, B, C] = ['198.51.100.7', '203.0.113.9', '198.18.0.1'];

const syn = (after, from, to) => ({ at: START + after, bytes: packet({ from, to }) });
const session = (after, from, to) => [
  syn(after, from, to),
  ...['', 'EHLO mail.shop.test\r\n', 'MAIL FROM:<a@shop.test> SIZE=1\r\nRCPT TO:<b@example.test>\r\n'].map(
    (text) => ({ at: START + after, bytes: packet({ from, to, flags: 0x10, sequence: 8, text }) }),
  ),
];
const FRAMES = [
  syn(0, A, PRIMARY),
  syn(1000, A, PRIMARY),
  ...session(1010, A, SECONDARY),
  syn(2000, B, TERTIARY),
  syn(3000, B, TERTIARY),
  ...session(HOUR, B, TERTIARY),
  syn(HOUR, C, SECONDARY),
];
const VERDICTS = {
  [A]: { primary: 1, fallback: 1 },
  [B]: { tertiary: 1, retry: 1 },
  [C]: { 'secondary-first': 1 },
};

function replay(input, args = ROLES, file = '-') {
  const result = spawnSync(
    process.execPath,
    ['dist/cli.js', 'replay', file, '--json', '--senders', ...args],
    {
      input,
      encoding: 'utf8',
    },
  );
  const report = JSON.parse(result.stdout);
  const verdicts = Object.fromEntries(
    report.senders?.map(({ client, verdicts }) => [client, verdicts]) ?? [],
  );
  return { ...result, ...report, verdicts };
}

function configured(changes) {
  const file = join(scratch(), 'site.toml');
  writeFileSync(file, stringify(settings(changes)));
  return ['--config', file];
}

describe('mxfallback replay', () => {
  it("judges a gzipped file on the capture's clock, with no configuration, and shows progress", () => {
    const file = join(scratch(), 'smtp.pcapng.gz');
    writeFileSync(file, gzipSync(capture(FRAMES, { ng: true })));
    const { verdicts, senders, stderr } = replay('', ROLES, file);
    assert.deepEqual(verdicts, VERDICTS);
    assert.deepEqual([senders[0].helo, senders[0].from], ['mail.shop.test', 'a@shop.test']);
    assert.deepEqual(senders[1].fate, { kind: 'rescued', delay: HOUR - 2000 });
    assert.match(stderr, /\(100%\), 13 packets/);
  });

  it('judges without [evidence], and says so', () => {
    const { verdicts, warnings } = replay(
      capture(FRAMES),
      configured({ evidence: {}, gate: { backend: 'nftables' } }),
    );
    assert.deepEqual(verdicts, VERDICTS);
    assert.match(warnings[0], /leaves out \[evidence\]/);
  });

  it('counts a packet that was captured twice once', () => {
    const frames = [
      syn(0, A, PRIMARY),
      ...session(10, A, SECONDARY),
      syn(20, B, PRIMARY),
      syn(21, B, PRIMARY),
      syn(1020, B, PRIMARY),
    ];
    const { verdicts } = replay(capture(frames.flatMap((frame) => [frame, frame])));
    assert.deepEqual(verdicts, { [A]: { primary: 1, fallback: 1 }, [B]: { primary: 1 } });
  });

  it('lets no sender pass without a handshake', () => {
    const { verdicts, warnings } = replay(capture([syn(0, A, PRIMARY), syn(10, A, SECONDARY)]));
    assert.deepEqual(verdicts, { [A]: { primary: 1 } });
    assert.match(warnings[0], /no completed handshake/);
  });

  it('says what a site with no gate cannot show, and calls nobody lost whom the primary answered', () => {
    const { senders, warnings, never_returned } = replay(
      capture([...session(0, A, PRIMARY), ...session(2 * HOUR, B, SECONDARY)]),
    );
    assert.deepEqual(
      senders.map(({ behaviour }) => behaviour),
      ['primary-answered', 'secondary-first'],
    );
    assert.equal(never_returned.total, 0);
    assert.match(warnings[0], /The primary answered 1 connection/);
  });

  it('judges whole connections for the smtp backend, and applies the lists', () => {
    const frames = [
      ...session(0, A, PRIMARY),
      ...session(50, A, SECONDARY),
      ...session(60, B, TERTIARY),
      syn(70, C, TERTIARY),
    ];
    const { verdicts, warnings } = replay(capture(frames), configured({ allowlist: { addresses: [B] } }));
    assert.deepEqual(verdicts, { [A]: { primary: 1, fallback: 1 }, [B]: { allowlist: 1 } });
    assert.doesNotMatch(warnings.join(), /answered/);
  });

  it('gives what a truncated file has, plain or gzipped, and says so', () => {
    const file = capture(FRAMES);
    for (const input of [file.subarray(0, -5), gzipSync(file, { level: 0 }).subarray(0, -13)]) {
      const { status, verdicts, warnings } = replay(input);
      assert.deepEqual([status, verdicts], [0, { [A]: VERDICTS[A], [B]: VERDICTS[B] }]);
      assert.match(warnings[0], /cut short or damaged.*the 12 packets before/);
    }
  });

  it('names the servers in a capture that has none of ours', () => {
    assert.match(replay(capture([syn(0, A, '192.0.2.99')])).warnings[0], /no SYN.*traffic to 192\.0\.2\.99/);
  });

  for (const [what, input, args, message] of [
    ['text', '12:00:00 IP 198.51.100.7.1 > 192.0.2.10.25', ROLES, /not a pcap or pcapng capture/],
    ['gzipped text', gzipSync('this is no capture at all'), ROLES, /not a pcap or pcapng capture/],
    ['an empty file', '', ROLES, /is empty/],
    ['a missing role', '', ROLES.slice(0, 2), /both --primary and --secondary/],
    ['an address in two roles', '', [...ROLES, '--tertiary', PRIMARY], /given twice/],
  ]) {
    it(`exits with 2 on ${what}`, () => {
      const { status, stderr } = replay(input, args);
      assert.equal(status, 2);
      assert.match(stderr, message);
    });
  }

  it("needs a rotation's secret, and does not make one", () => {
    const args = configured({ mx: pool(6), rotation: {} });
    const { status, stderr } = replay(capture(FRAMES), args);
    assert.deepEqual([status, readdirSync(join(args[1], '..'))], [2, ['site.toml']]);
    assert.match(stderr, /secret\.json/);
  });
});
