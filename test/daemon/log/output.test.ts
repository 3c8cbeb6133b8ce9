import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { Writable } from 'node:stream';

import fc from 'fast-check';
import { formatText } from '../../../src/daemon/log/format.js';
import { rateLimited } from '../../../src/base/log.js';
import { createLogOutput } from '../../../src/daemon/log/output.js';
import { scratch, SEED, testConfig, testLog } from '../../fixtures.js';
import { waitFor } from '../../lab/harness/wait.js';

describe('the log', () => {
  it("keeps a sender's text one value on one line", () => {
    const property = fc.property(fc.string({ unit: 'binary' }), (helo) => {
      const [, value] = /^verdict helo=("(?:[^"\\]|\\.)*"|[^\s"=]+) port=1$/.exec(
        formatText('verdict', { helo, port: 1 }),
      );
      assert.doesNotMatch(value, /\p{Cc}/u);
      assert.equal(value.startsWith('"') ? JSON.parse(value) : value, helo);
    });
    fc.assert(property, SEED);
    assert.equal(formatText('m', { helo: 'a result=pass\n\x9b' }), 'm helo="a result=pass\\n\\u009b"');
  });

  it('writes one JSON object a line when asked to', async () => {
    let text = '';
    const target = new Writable({ write: (chunk, _, done) => ((text += chunk), done()) });
    const output = createLogOutput(testConfig({ log: { format: 'json' } }).log, target);
    output.log.info('verdict', { helo: 'a\n"\u2028', port: 1, to: undefined });
    output.log.debug('not at this level');
    await output.flush();
    assert.match(text, /^[ -~]+\n$/);
    const { time, ...rest } = JSON.parse(text);
    assert.deepEqual(
      [Date.parse(time) > 0, rest],
      [true, { level: 'info', message: 'verdict', helo: 'a\n"\u2028', port: 1 }],
    );
  });

  it('sends syslog over UDP, and falls back to standard output where no daemon listens', async () => {
    const server = createSocket('udp4').bind(0, '127.0.0.1').unref();
    await once(server, 'listening');
    let text = '';
    const target = new Writable({ write: (chunk, _, done) => ((text += chunk), done()) });
    const settings = (syslog) => testConfig({ log: { format: 'syslog', facility: 'local1', syslog } }).log;
    const output = createLogOutput(settings(`127.0.0.1:${server.address().port}`), target);
    output.log.warn('refused', { helo: 'a\nb' });
    assert.match(
      String((await once(server, 'message'))[0]),
      /^<140>\w{3} [ \d]\d \d\d:\d\d:\d\d \S+ mxfallback\[\d+\]: refused helo="a\\nb"$/,
    );
    server.close();
    output.configure(settings(`${scratch()}/log`));
    output.log.info('ready');
    await output.flush();
    assert.match(text, /^\S+ info ready\n$/);
  });

  it('follows the level and the format through reloads, and loses no line', async () => {
    let text = '';
    const target = new Writable({ write: (chunk, _, done) => ((text += chunk), done()) });
    const output = createLogOutput(testConfig().log, target);
    for (const log of [{ level: 'debug' }, { level: 'warn', format: 'json' }, {}]) {
      output.configure(testConfig({ log }).log);
      output.log.debug('d');
      output.log.warn('w', { to: '' });
      await output.flush();
    }
    assert.equal(
      text.replace(/\d{4}-[\d-]+T[\d:.]+Z/g, 'T'),
      'T debug d\nT warn w to=""\n{"time":"T","level":"warn","message":"w","to":""}\nT warn w to=""\n',
    );
  });

  it('counts the lines that a flood makes it leave out', async () => {
    const target = testLog();
    const log = rateLimited(target, 'refusals', () => 3);
    for (let count = 0; count < 10; count++) log.info('refused');
    await waitFor('the summary', () => target.lines.length === 4);
    assert.equal(target.lines[3], 'warn too many refusals to log left_out=7');
  });

  it('holds a bounded backlog for a reader that has stopped', async () => {
    const stuck = new Writable({ write() {} });
    const { log } = createLogOutput(testConfig().log, stuck);
    for (let count = 0; count < 10_000; count++) log.info('verdict', { helo: 'x'.repeat(900) });
    await waitFor('the batch', () => stuck.writableLength > 0);
    assert.ok(stuck.writableLength > 4e6 && stuck.writableLength < 4.3e6, String(stuck.writableLength));
  });
});
