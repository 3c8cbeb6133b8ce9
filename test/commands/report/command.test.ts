import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { hash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DAY, scratch } from '../../fixtures.js';
import { HOSTILE, SECONDARY, traffic } from './traffic.js';

describe('mxfallback report', () => {
  const folder = scratch();
  const [config, page] = [join(folder, 'site.toml'), join(folder, 'report.html')];
  const cli = (...args) =>
    spawnSync(process.execPath, ['dist/cli.js', 'report', '-c', config, ...args], { encoding: 'utf8' });

  before(() => {
    const { visit, write } = traffic('observe', Date.now() - 2 * DAY);
    const findings = [{ event: 'would reject', stage: 'own', reason: HOSTILE }];
    visit('198.51.100.7', SECONDARY, { name: 'mail.shop.test', helo: HOSTILE, from: HOSTILE, findings });
    write(join(folder, 'state'));
    writeFileSync(config, '');
  });

  it('keeps hostile text as text, on a page that may run and fetch nothing', () => {
    const { status, stdout } = cli('--html', page);
    const html = readFileSync(page, 'utf8');
    assert.equal(status, 0);
    assert.ok(stdout.includes('<img/src=x>\\u{1b}[2J\\u{9b}\\u{202e}'));
    assert.ok(stdout.includes('mxfallback allow 198.51.100.7'));
    assert.ok(html.includes('&#60;script&#62;alert(1)'));
    assert.doesNotMatch(html, /<script|<img|href=|url\(/);
    assert.doesNotMatch(stdout + html + cli('--senders').stdout, /(?!\n)\p{C}/u);
    const style = hash('sha256', /<style>(.*)<\/style>/s.exec(html)[1], 'base64');
    assert.ok(html.includes(`default-src 'none'; style-src 'sha256-${style}'`));
  });

  it('looks back only as far as --since, and says when that holds nothing', () => {
    assert.equal(JSON.parse(cli('--json').stdout).totals.hosts, 1);
    const { totals, warnings } = JSON.parse(cli('--json', '--since', '1d', '--html', page).stdout);
    assert.equal(totals.hosts, 0);
    assert.match(warnings[0], /nothing from this period/);
    assert.doesNotMatch(readFileSync(page, 'utf8'), /NaN|Infinity|undefined/);
  });

  it('refuses a period that is none, and names a page that it cannot write', () => {
    const [period, written] = [cli('--since', 'lately'), cli('--html', join(folder, 'no/page.html'))];
    assert.deepEqual([period.status, written.status], [2, 1]);
    assert.match(period.stderr + written.stderr, /--since: "lately".*cannot write .*page\.html/s);
  });
});
