/** mxfallback(8), in the macros of man(7). */
import { everyPage, type Page } from './commands.js';

const escaped = (text: string): string =>
  text
    .replaceAll('\\', '\\e')
    .replaceAll('-', '\\-')
    .replaceAll("'", '\\(aq')
    .replaceAll('"', '\\(dq')
    .replace(
      /[^\0-~]/gu,
      (letter) => `\\[u${letter.codePointAt(0)!.toString(16).toUpperCase().padStart(4, '0')}]`,
    )
    .replace(/^\./gm, '\\&.');

const item = (term: string, text: string): string[] => ['.TP', `\\fB${escaped(term)}\\fR`, escaped(text)];

const examples = (page: Page): string[] =>
  page.examples.length > 0 ? ['.PP', '.RS 4', '.EX', ...page.examples.map(escaped), '.EE', '.RE'] : [];

const section = (page: Page): string[] => [
  `.SS "${escaped(page.usage)}"`,
  escaped(`${page.description.replace(/^./, (first) => first.toUpperCase())}.`),
  ...page.operands.flatMap(({ term, description }) => (description ? item(term, description) : [])),
  ...page.flags.flatMap(({ names, term, description }) =>
    names.includes('--help') ? [] : item(term, description),
  ),
  ...examples(page),
];

export function manPage(root: Page, version: string, date: Date): string {
  return [
    `.TH MXFALLBACK 8 ${date.toISOString().slice(0, 10)} "mxfallback ${version}"`,
    '.nh',
    '.ad l',
    '.SH NAME',
    `mxfallback \\- ${escaped(root.description)}`,
    '.SH SYNOPSIS',
    escaped(root.usage),
    ...examples(root),
    '.SH OPTIONS',
    ...root.flags.flatMap(({ term, description }) => item(term, description)),
    '.SH COMMANDS',
    ...everyPage(root).slice(1).flatMap(section),
    '.SH "EXIT STATUS"',
    '0 is success, 1 a failed check or run, and 2 bad usage or configuration.',
    '.SH FILES',
    ...item('/etc/mxfallback/mxfallback.toml', 'The configuration, which init writes.'),
    ...item('/var/lib/mxfallback', 'The known senders, the journal and the control socket.'),
    ...item('/usr/share/doc/mxfallback/docs', 'The manual. Begin with getting-started.md.'),
    '.SH "SEE ALSO"',
    '.BR postconf (5),',
    '.BR nft (8)',
    '',
  ].join('\n');
}
