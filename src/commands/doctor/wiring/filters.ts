/** Content filters that come between the sender and our milter, or send mail past it a second time. */
import type { Config } from '../../../config/schema.js';
import { finding, type Note } from '../finding.js';
import { isOurs } from '../mta/hook.js';
import { type Daemon, hooksOf, miltersOf, onLoopback, type Postfix, titleOf } from '../mta/postfix.js';
import { isOn } from '../mta/restrictions.js';

const SUBMISSION = /(^|:)(submissions?|smtps|ssmtp|465|587)$/;
const HARM = 'so the verdict is replaced by "none; reason=local"';

const filterOf = ({ setting }: Daemon): string => setting('smtpd_proxy_filter') || setting('content_filter');

/** The settings that Postfix's FILTER_README and the filters' own guides give such a server. */
function madeForFilter({ overridden, setting }: Daemon): boolean {
  return (
    (overridden.includes('content_filter') && setting('content_filter') === '') ||
    setting('receive_override_options').includes('no_unknown_recipient_checks') ||
    overridden.includes('smtpd_authorized_xforward_hosts')
  );
}

export function* checkFilters(config: Config, { servers, daemons }: Postfix): Generator<Note> {
  for (const server of servers) {
    const proxy = server.setting('smtpd_proxy_filter');
    if (!proxy || !miltersOf(server.setting).some((hook) => isOurs(config, hook))) continue;
    yield finding(
      'verdict-lost',
      'error',
      `${titleOf(server)} has smtpd_proxy_filter = ${proxy}, so milters never see the message. Ours can neither add the verdict nor remove a forged one.`,
      'Run that filter as a milter or as a content_filter.',
    );
  }
  const filtered = servers.some(filterOf);
  for (const daemon of daemons) {
    const { command, name, type, setting } = daemon;
    if (command !== 'smtpd' || servers.includes(daemon) || SUBMISSION.test(name)) continue;
    const inner = (type !== 'inet' || onLoopback(name)) && !isOn(setting('smtpd_sasl_auth_enable'));
    // A table's FILTER action sends mail to a filter that no setting names.
    if (!madeForFilter(daemon) && !(filtered && inner)) continue;
    const hook = hooksOf(setting, 'local').find((each) => isOurs(config, each));
    if (!hook) continue;
    yield finding(
      'verdict-lost',
      filtered ? 'error' : 'warning',
      `Mail that a filter hands back to ${titleOf(daemon)} meets our ${hook.protocol} listener again, ${HARM}.`,
      hook.protocol === 'milter'
        ? 'Give that server "-o smtpd_milters=" in master.cf, and run "postfix reload".'
        : 'Give that server restrictions of its own in master.cf, without the policy service.',
    );
  }
  const transports = servers.map(({ setting }) => setting('content_filter').replace(/:.*/, ''));
  const pipe = daemons.find(({ name, command }) => command === 'pipe' && transports.includes(name));
  for (const pickup of daemons.filter(({ command }) => command === 'pickup')) {
    const cleanup = daemons.find(({ name }) => name === pickup.setting('cleanup_service_name'));
    if (!pipe || !cleanup || pickup.setting('receive_override_options').includes('no_milters')) continue;
    if (!miltersOf(cleanup.setting, 'non_smtpd_milters').some((hook) => isOurs(config, hook))) continue;
    yield finding(
      'verdict-lost',
      'error',
      `Mail that the filter ${pipe.name} hands back with sendmail meets our milter again in non_smtpd_milters, ${HARM}.`,
      'Take ours out of non_smtpd_milters. If that says $smtpd_milters, list the other milters in its place.',
    );
  }
}
