import assert from 'node:assert/strict';
import { appendFileSync, readdirSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { readJournal } from '../../../src/daemon/journal/reader.js';
import { Recorder } from '../../../src/daemon/journal/recorder.js';
import { DAY, scratch, SEED, testClock, testConfig, testLog } from '../../fixtures.js';

const ruled = (changes = {}) => ({
  reason: 'known',
  session: 's',
  client: '198.51.100.7',
  port: 1,
  name: 'unknown',
  helo: 'h',
  from: '',
  ...changes,
});

function journal(changes = {}) {
  const [config, clock, log] = [testConfig({ state_dir: scratch(), ...changes }), testClock(), testLog()];
  const folder = join(config.state_dir, 'journal');
  const read = async (selection?) => {
    const entries = [];
    for await (const entry of readJournal(config.state_dir, 'smtp', selection)) entries.push(entry);
    return entries;
  };
  const files = () => readdirSync(folder).map((name) => join(folder, name));
  return { recorder: new Recorder(() => config, clock, log), clock, log, read, files };
}

describe('the journal', () => {
  it("gives a sender's text back as it was, and only under its own address", async () => {
    const { recorder, read } = journal();
    const helos = [
      ...fc.sample(fc.string({ unit: 'binary' }), SEED),
      '\n{"at":1,"event":"verdict","client":"198.51.100.8"}',
    ];
    for (const helo of helos) recorder.session('verdict', ruled({ helo }));
    await recorder.flush();
    assert.deepEqual(
      (await read({ client: '198.51.100.7' })).map(({ helo }) => helo),
      helos,
    );
    assert.deepEqual(await read({ client: '198.51.100.8' }), []);
  });

  it('passes over an entry that lacks a field, or has one of another type', async () => {
    const { recorder, read, files } = journal();
    recorder.session('verdict', ruled());
    await recorder.flush();
    const [whole] = await read();
    const damage = [
      { helo: ['h'] },
      { client: true },
      { stage: 1 },
      { reason: undefined },
      { port: {} },
      { at: 2e16 },
    ];
    for (const changes of [...damage, { later: [] }])
      appendFileSync(files()[0], `${JSON.stringify({ ...whole, ...changes })}\n`);
    assert.deepEqual(await read(), [whole, { ...whole, later: [] }]);
  });

  it('keeps the newest entries within its bound', async () => {
    const { recorder, clock, read, files } = journal({ journal: { megabytes: 1 } });
    for (let port = 0; port < 10_000; port++) {
      recorder.session('verdict', ruled({ port }));
      clock.pass(1);
      if (port % 20 === 19) await recorder.flush();
    }
    const bytes = files().reduce((sum, file) => sum + statSync(file).size, 0);
    assert.ok(bytes > 400_000 && bytes < 510_000, String(bytes));
    assert.equal((await read()).at(-1).port, 9999);
  });

  it('deletes what is older than it is to keep', async () => {
    const { recorder, clock, read, files } = journal({ journal: { keep: '2d' } });
    for (const port of [1, 2]) {
      recorder.session('verdict', ruled({ port }));
      await recorder.flush();
      const past = new Date(Date.now() - 3 * DAY);
      if (port === 1) utimesSync(files()[0], past, past);
      clock.pass(3 * DAY);
    }
    assert.deepEqual(
      (await read()).map(({ port }) => port),
      [2],
    );
  });

  it('does so too when nothing more is written', async () => {
    const { recorder, files } = journal({ journal: { keep: '2d' } });
    recorder.session('verdict', ruled());
    await recorder.flush();
    await recorder.tidy();
    utimesSync(files()[0], 1, 1);
    await recorder.tidy();
    assert.deepEqual(files(), []);
  });

  it('passes over a line that was cut short, and refuses a newer format', async () => {
    const { recorder, read, files } = journal();
    recorder.session('verdict', ruled());
    await recorder.flush();
    appendFileSync(files()[0], '{"at":17\nnull\n{"at":');
    assert.equal((await read()).length, 1);
    writeFileSync(files()[0], '{"format":2}\n');
    await assert.rejects(read(), /a newer release/);
  });

  it('says once that it cannot be written, and goes on', async () => {
    const { recorder, log } = journal({ state_dir: '/dev/null/state' });
    for (let count = 0; count < 2; count++) {
      recorder.session('verdict', ruled());
      await recorder.flush();
    }
    assert.equal(log.lines.filter((line) => line.startsWith('warn cannot write the journal')).length, 1);
  });

  it('leaves the verdicts of an endless session out of the log, but counts them', () => {
    const { recorder, log } = journal({ log: { refusals_per_second: 5 }, journal: { megabytes: 0 } });
    for (let number = 1; number <= 500; number++) recorder.session('verdict', ruled(), number);
    assert.deepEqual([log.lines.length, recorder.verdicts.get('known')], [105, 500]);
  });
});
