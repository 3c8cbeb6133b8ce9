import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { loadFailure, loadLmdb, MINIMUM } from '../../../src/base/store/lmdb.js';

describe('the oldest C library', () => {
  it('is named when a symbol version is missing', () => {
    for (const missing of ["libc.so.6: version `GLIBC_2.33'", "libstdc++.so.6: version `GLIBCXX_3.4.29'"]) {
      const { message } = loadFailure(
        new Error(`/lib/${missing} not found (required by node.napi.glibc.node)`),
      );
      assert.match(message, /^cannot load lmdb.* too old: mxfallback needs glibc 2\.34 or later.*GCC 11/);
      assert.ok(message.includes(missing));
    }
  });

  it('is not blamed for a binary that was never installed', () =>
    assert.match(loadFailure(new Error('No native build was found')).message, /\. Install mxfallback again/));

  it('is enough for every binary that we load', function () {
    if (!process.report.getReport().header.glibcVersionRuntime) this.skip();
    const require = createRequire(import.meta.url);
    loadLmdb();
    require('koffi');
    const binaries = process.report
      .getReport()
      .sharedObjects.filter((path) => /(lmdb|koffi).*\.node$/.test(path));
    assert.equal(binaries.length, 2);
    const text = binaries.map((path) => readFileSync(path, 'latin1')).join();
    const newest = (library) =>
      [...text.matchAll(new RegExp(`\0${library}_([\\d.]+)`, 'g'))]
        .map(([, version]) => version)
        .sort((a, b) => b.localeCompare(a, 'en', { numeric: true }))[0];
    assert.deepEqual({ glibc: newest('GLIBC'), glibcxx: newest('GLIBCXX') }, MINIMUM);
  });
});
