/** The report for a terminal. */
import { columns, count } from '../print.js';
import { headline, outline, type Section, subtitle } from './outline.js';
import type { Report } from './summary.js';
import { wrap } from '../wrap.js';

const TEXT_WIDTH = 96;

function tableLines({ rows, numbersFrom }: NonNullable<Section['table']>): string[] {
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  return columns(
    rows.map((row) => row.map((cell, at) => (at < numbersFrom ? cell : cell.padStart(width(at))))),
  );
}

function sectionLines({ title, text, table, cards = [], points = [] }: Section): string[] {
  return [
    '',
    title,
    ...text.flatMap((each) => wrap(each, '  ', TEXT_WIDTH)),
    ...(table ? [...(text.length > 0 ? [''] : []), ...tableLines(table)] : []),
    ...cards.flatMap(({ client, facts, allow }) => [
      '',
      `  ${client}`,
      ...columns([...facts, ['To admit', allow]], '    '),
    ]),
    ...points.flatMap((point) => wrap(point, '  - ', TEXT_WIDTH)),
  ];
}

export function reportText(report: Report): string[] {
  return [
    'What enforce turns away',
    subtitle(report),
    '',
    ...report.warnings.flatMap((warning) => [...wrap(warning, '! ', TEXT_WIDTH), '']),
    ...headline(report).map(([amount, what]) => `${count(amount).padStart(9)} ${what}`),
    ...outline(report).flatMap(sectionLines),
  ];
}
