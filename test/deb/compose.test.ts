// The image and the Compose example, under Debian's Docker. The base image is made from Debian's packages.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { setScene } from '../hosts/scene.js';
import { describeLab, startDocker, startUnbound, waitFor } from '../lab/harness/index.js';
import { built } from './built.js';

const EXAMPLE = '/var/lib/compose';
const LOG = '/var/log/postfix.log';
const MILTERS = /^# +(smtpd_milters = .*)/m.exec(readFileSync('examples/compose/compose.yaml', 'utf8'))[1];
const [, BUILD] = /&& (docker build .*)/.exec(readFileSync('docs/platforms.md', 'utf8'));

/** Postfix and the bot take turns at new networks. Only Postfix has a name. */
const NAMES = [1, 3, 5].flatMap((network) => [
  `7.${network}.18.198.in-addr.arpa. PTR out.firm${network}.test.`,
  `out.firm${network}.test. A 198.18.${network}.7`,
]);

/** The lab's Postfix image has no command, and hands its mail and its log to the host. */
const OVERRIDE = `services:
  postfix:
    command: [/usr/lib/postfix/sbin/master, -i]
    sysctls: [net.unix.max_dgram_qlen=512]
    volumes: ['${LOG}:${LOG}', '/var/mail/lab:/var/mail/lab']
networks:
  default:
    ipam: { config: [{ subnet: 198.19.1.0/24 }] }
`;

const BASE = `
  mkdir /var/tmp/base && cd /var/tmp/base
  for tree in bin sbin lib lib64; do mkdir -p usr/$tree && ln -s usr/$tree; done
  programs=$(type -P sh dpkg dpkg-deb tar install rm getent id useradd nologin nft ip)
  libraries=$(ldd $programs '${process.execPath}' | grep -o '/[^ :]* (' | tr -d ' (' | sort -u)
  others=$(echo /usr/lib/*-linux-gnu/lib{dl.so.2,pthread.so.0,rt.so.1} /usr/share/dpkg/*table)
  tar -chP $programs $libraries $others /etc/{login.defs,nsswitch.conf,protocols,services} | tar -x --keep-directory-symlink
  cp /usr/share/base-passwd/passwd.master etc/passwd
  cp /usr/share/base-passwd/group.master etc/group
  tar -c . | docker import - lab-base`;

describeLab('the Compose example', function (lab) {
  this.timeout(600_000);
  let scene, host, docker, mailbox;
  const compose = (words) =>
    host.sh(`docker-compose ${words}`, {
      cwd: EXAMPLE,
      env: { POSTFIX_IMAGE: 'postfix' },
      timeoutMs: 300_000,
    });
  const sidecarLog = async () => (await host.sh('docker logs compose_mxfallback_1 2>&1')).stdout;
  const sidecar = {
    waitForLog: (pattern) => waitFor(`${pattern}`, async () => pattern.test(await sidecarLog()), 60_000),
  };

  before(async () => {
    const building = built();
    scene = await setScene(lab, (resolver, { domain, mx }) =>
      startUnbound(resolver, {
        records: [
          ...mx.flatMap(({ name, addresses }, rank) => [
            `${domain}. MX ${rank} ${name}.`,
            `${name}. A ${addresses[0]}`,
          ]),
          ...NAMES,
        ],
      }),
    );
    ({ host } = scene.site);
    await host.install('nftables', 'docker-compose');
    docker = await startDocker(host);
    mailbox = await docker.buildPostfix(await lab.host('builder'), {
      domains: [scene.site.domain],
      main: [MILTERS, 'smtpd_peername_lookup = no'],
    });
    await host.sh(BASE);
    const { directory } = await building;
    await host.sh(`${BUILD.replace(/ build$/, ` '${directory}'`)} --build-arg BASE=lab-base`, {
      timeoutMs: 400_000,
    });
    await host.sh(
      `cp -r examples/compose ${EXAMPLE}; sed -i 's/^mode = "observe"/mode = "enforce"/' ${EXAMPLE}/config/*.toml`,
    );
    host.writeFile(`${EXAMPLE}/compose.override.yaml`, OVERRIDE);
    host.writeFile(LOG, '');
    host.addLog('postfix in a container', () => host.readFile(LOG));
    await compose('up --detach');
    await sidecar.waitForLog(/ ready /);
    await waitFor('Postfix to start', () => host.readFile(LOG).includes('daemon started'));
  });

  after(async function () {
    if (docker && this.test.parent.tests.some((test) => !test.isPassed()))
      console.error(await sidecarLog().catch(String));
    await docker?.stop();
  });

  it('admits Postfix, and turns a simulated bot away', () => scene.assertGated(sidecar, mailbox, 4));

  it('keeps its state when its container is made anew', async () => {
    await compose('exec -T mxfallback mxfallback allow 203.0.113.9');
    await compose('up --detach --force-recreate --no-deps mxfallback');
    await sidecar.waitForLog(/ ready /);
    assert.match(
      (await compose('exec -T mxfallback mxfallback explain 203.0.113.9 --json')).stdout,
      /allowlist/,
    );
    await scene.assertGated(sidecar, mailbox, 4);
  });

  it('takes mail while the sidecar is stopped', async () => {
    await compose('stop mxfallback');
    assert.deepEqual((await scene.deliver(mailbox, 4)).headers, []);
  });
});
