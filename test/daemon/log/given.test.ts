import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Writable } from 'node:stream';
import winston from 'winston';
import { givenLog } from '../../../src/daemon/log/given.js';
import { Sidecar } from '../../../src/index.js';
import { scratch, testConfig } from '../../fixtures.js';
import { waitFor } from '../../lab/harness/wait.js';

const { combine, json, splat } = winston.format;

function capture(options = {}) {
  const lines = [];
  const stream = new Writable({ write: (chunk, _, done) => (lines.push(JSON.parse(chunk)), done()) });
  const transports = [new winston.transports.Stream({ stream })];
  return {
    lines,
    logger: winston.createLogger({ format: combine(splat(), json()), transports, ...options }),
  };
}

describe("a user's winston logger", () => {
  it("gets the sidecar's entries, with their fields as metadata", async () => {
    const filename = join(scratch(), 'log');
    const logger = winston.createLogger({
      levels: winston.config.syslog.levels,
      transports: [new winston.transports.File({ filename })],
    });
    const sidecar = new Sidecar(testConfig({ state_dir: scratch() }), { log: logger.child({ site: 'a' }) });
    await sidecar.start();
    await assert.rejects(sidecar.reload(testConfig({ state_dir: '/elsewhere' })));
    await sidecar.stop();
    await waitFor('the file', () => /reload failed.*\n/.test(readFileSync(filename, 'utf8')));
    logger.close();
    const entries = readFileSync(filename, 'utf8')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    const { level, site, backend } = entries.find(({ message }) => message === 'ready');
    assert.deepEqual([level, site, backend], ['info', 'a', 'smtp']);
  });

  it('leaves text as it is, whatever winston would make of it', async () => {
    const { lines, logger } = capture({ defaultMeta: { helo: 'theirs', service: 'mail' } });
    const helo = '%s %j %%\n"';
    givenLog(logger).info('100%done', {
      helo,
      message: '%s',
      level: 'x',
      splat: 'ab',
      exception: true,
      to: undefined,
    });
    await waitFor('the line', () => lines.length > 0);
    const renamed = { field_message: '%s', field_level: 'x', field_splat: 'ab', field_exception: true };
    assert.deepEqual(lines, [{ level: 'info', message: '100%done', helo, service: 'mail', ...renamed }]);
  });

  it("follows the logger's levels, syslog's included, and refuses levels that have no place for ours", async () => {
    const { lines, logger } = capture({ levels: winston.config.syslog.levels, level: 'warning' });
    const log = givenLog(logger);
    log.info('hidden');
    log.warn('shown');
    await waitFor('the line', () => lines.length > 0);
    assert.deepEqual(lines, [{ level: 'warning', message: 'shown' }]);
    assert.throws(() => givenLog(capture({ levels: { error: 0 } }).logger), /lacks the levels warn, info/);
  });

  it('goes on after a format has thrown', async () => {
    const picky = winston.format((entry) => (entry.message === 'bad' ? assert.fail() : entry));
    const { lines, logger } = capture({ format: combine(picky(), json()) });
    for (const message of ['bad', 'good']) givenLog(logger).info(message);
    await waitFor('the line', () => lines.length > 0);
    assert.deepEqual(lines, [{ level: 'info', message: 'good' }]);
  });

  it('holds a bounded backlog behind a slow transport, and says what it left out', async () => {
    const entries = [];
    let resume;
    const transport = new winston.Transport({
      log: (entry, next) => (entries.push(entry) === 1 ? (resume = next) : next()),
    });
    const logger = winston.createLogger({ transports: [transport] });
    const log = givenLog(logger);
    for (let count = 0; count < 12_000; count++) log.info('verdict');
    await waitFor('the transport', () => resume);
    resume();
    await waitFor('the backlog', () => logger.writableLength + logger.readableLength === 0);
    log.info('last');
    await waitFor('the last line', () => entries.at(-1).message === 'last');
    assert.ok(entries.length < 10_100);
    assert.equal(entries.length - 2 + entries.at(-2).left_out, 12_000);
  });
});
