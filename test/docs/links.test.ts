import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';

const read = (file) => readFileSync(file, 'utf8');
const filesIn = (folder) =>
  readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .map((name) => join(folder, name))
    .filter((path) => statSync(path).isFile());
const prose = (page) => read(page).replace(/^```[^]*?^```/gm, '');
const captures = (text, pattern) => [...text.matchAll(pattern)].map(([, found]) => found);

const PAGES = ['README.md', 'CONTRIBUTING.md', ...filesIn('docs')];

/** As GitHub makes them from headings. */
const anchorsOf = (page) =>
  captures(prose(page), /^#+ (.*)$/gm).map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

/** Each reference is the file that makes it, the path that it names, and perhaps an anchor. */
function assertAllExist(references) {
  assert.ok(references.length > 0, 'found nothing to check');
  const broken = references.filter(
    ([, path, anchor]) => !existsSync(path) || (anchor && !anchorsOf(path).includes(anchor)),
  );
  assert.deepEqual(broken, []);
}

describe('the manual', () => {
  it('links only to files and headings that exist', () => {
    assertAllExist(
      [...PAGES, 'CHANGELOG.md'].flatMap((page) =>
        captures(prose(page), /\]\((?!\w+:)([^)]+)\)/g).map((link) => {
          const [path, anchor] = link.split('#');
          return [page, path ? join(dirname(page), path) : page, anchor];
        }),
      ),
    );
  });

  it('names only source files that exist', () => {
    assertAllExist(
      PAGES.flatMap((page) =>
        captures(prose(page), /`((?:src|test|bench)\/[\w./-]*)`/g).map((path) => [page, path]),
      ),
    );
  });

  it('has every page that the code and the shipped files name', () => {
    assertAllExist(
      ['src', 'test', 'bench', 'examples', 'postfix', 'sendmail']
        .flatMap(filesIn)
        .flatMap((file) =>
          captures(read(file), /\b(docs\/[\w-]+\.md(?:#[\w-]+)?)/g).map((name) => [file, ...name.split('#')]),
        ),
    );
  });

  it('has every page listed in the README', () => {
    const readme = read('README.md');
    assert.deepEqual(
      PAGES.filter((page) => page !== 'README.md' && !readme.includes(`](${page})`)),
      [],
    );
  });
});
