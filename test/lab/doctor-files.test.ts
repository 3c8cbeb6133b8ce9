import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { addSite, CHECKOUT, describeLab, Sidecar } from './harness/index.js';
import { startTlsRedis } from './harness/redis.js';

const UNIT = '/etc/systemd/system/mxfallback.service';
const KEY = `key "k" { algorithm hmac-sha256; secret "${Buffer.alloc(32).toString('base64')}"; };`;

describeLab('doctor and check-config, run by root', (lab) => {
  let site, host;
  const put = (name, text, mode) => host.writeFile(`/etc/mxfallback/${name}`, text, mode);
  const sidecar = (changes) =>
    new Sidecar(host, site.config({ dns: undefined, resolver: { servers: '127.0.0.1' }, ...changes }));

  async function refuses(changes, ...patterns) {
    const { code, stderr } = await sidecar(changes).cli(['check-config']);
    assert.equal(code, 2, stderr);
    for (const pattern of patterns) assert.match(stderr, pattern);
  }

  before(async () => {
    site = await addSite(lab, { size: 4 });
    ({ host } = site);
    host.addUser('mxfallback');
    host.writeFile(UNIT, readFileSync(join(CHECKOUT, 'examples/mxfallback.service')));
    put('allow', '198.51.100.0/24\n', 0o600);
    put('closed/deny', '203.0.113.0/24\n');
    put('update.key', KEY, 0o600);
    put('roots', '#!/bin/sh\n', 0o700);
    put('windows', '#!/bin/sh\r\n', 0o755);
    put('orphan', '#!/usr/bin/env no-such-language\n', 0o755);
    put('shared', '198.51.100.0/24\n', 0o640);
    put('publish', '#!/bin/sh\n', 0o750);
    await host.sh('cd /etc/mxfallback; chmod 700 closed; chgrp mxfallback shared publish');
  });

  it("pass what the service's group may read and run", async () => {
    const publish = { command: 'ZONE=a ./publish "a; b" 2>&1 | cat && echo done' };
    const asker = sidecar({ allowlist: { files: ['shared'] }, publish });
    const { code, stdout } = await asker.cli(['check-config', '--json']);
    assert.deepEqual([code, JSON.parse(stdout).notes], [0, []]);
    assert.ok(JSON.parse((await asker.cli(['doctor', '--json'])).stdout).passed.includes('files'));
  });

  it('both find files and commands that only root can use', async () => {
    const changes = {
      allowlist: { files: ['allow'] },
      denylist: { files: ['closed/deny'] },
      publish: { command: ['./roots'] },
    };
    await refuses(
      changes,
      /As the user mxfallback: .*allow: cannot be read/,
      /closed\/deny: cannot/,
      /roots" is not executable/,
    );
    const { findings } = JSON.parse((await sidecar(changes).cli(['doctor', '--json'])).stdout);
    assert.deepEqual(
      findings.filter(({ check }) => check === 'files').map(({ severity, code }) => `${severity} ${code}`),
      ['error file-unreadable', 'error command-missing'],
    );
  });

  it('find a key that only root can read', () =>
    refuses(
      { publish: { server: '192.0.2.53', key: { file: 'update.key' } } },
      /update.key: cannot be read/,
    ));

  it('find commands, scripts and interpreters that do not exist', () =>
    refuses(
      {
        publish: { command: 'true && no-such-tool x; ./windows; ./orphan' },
        rotation: { hook: ['sh', 'gone.sh'] },
      },
      /publish.command .*no program "no-such-tool"/,
      /Windows line endings/,
      /no program "no-such-language"/,
      /rotation.hook .*gone.sh" does not exist/,
    ));

  it("find Redis's client key closed to the service, and doctor asks the time with it", async () => {
    const { admin } = await startTlsRedis(host);
    await admin('acl', 'setuser', 'clock', 'on', '>secret', '+time');
    await host.sh('chmod 600 /etc/tls/client.key');
    const store_tls = {
      certificate: '/etc/tls/client.crt',
      key: '/etc/tls/client.key',
      ca: '/etc/tls/ca.crt',
      server_name: 'redis.test',
    };
    const changes = { store: 'rediss://clock:secret@127.0.0.1', store_tls };
    await refuses(changes, /client.key: cannot be read/);
    const { passed, skipped } = JSON.parse((await sidecar(changes).cli(['doctor', '--json'])).stdout);
    assert.ok(passed.includes('clock'), JSON.stringify(skipped));
  });

  it('find a file that the unit hides', () => {
    host.writeFile('/var/tmp/allow', '198.51.100.0/24\n');
    return refuses({ allowlist: { files: ['/var/tmp/allow'] } }, /hides \/var\/tmp\/allow/);
  });

  it('go by the owner of state_dir where there is no unit, and find what root left in it', async () => {
    await host.sh(
      `rm ${UNIT}; install -d -o mxfallback /var/lib/state; install -m 600 /dev/null /var/lib/state/left`,
    );
    await refuses(
      { state_dir: '/var/lib/state', allowlist: { files: ['allow'] } },
      /allow: cannot be read/,
      /state\/left cannot be read/,
    );
  });
});
