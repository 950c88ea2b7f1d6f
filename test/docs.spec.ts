import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';

const pages = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const matchesIn = (page: string, pattern: RegExp) =>
  [...readFileSync(page, 'utf8').matchAll(pattern)].map(([, found]) => found);
const anchorsOf = (page: string) =>
  matchesIn(page, /^#+ (.*)/gm).map((title) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replace(/ /g, '-'),
  );

it('every test that the manual names exists', () => {
  const named = pages.flatMap((page) => matchesIn(page, /`([\w/-]+\.(?:spec|interop)\.ts)`/g));
  expect(named.length).toBeGreaterThan(100);
  expect(named.filter((file) => !existsSync(file) && !existsSync(join('test', file)))).toEqual([]);
});

it('every link in the manual leads somewhere, and the README leads to every page', () => {
  const linksOf = (page: string) => matchesIn(page, /\]\((?!https?:)([^)]+)\)/g);
  const broken = pages.flatMap((page) =>
    linksOf(page).filter((link) => {
      const [file, anchor] = link.split('#');
      const target = file ? join(dirname(page), file) : page;
      return !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor));
    }),
  );
  expect(broken).toEqual([]);
  expect(linksOf('README.md')).toEqual(expect.arrayContaining(pages.slice(1)));
});
