// The ESLint rule that keeps the shape of docs/architecture.md. It judges an import by where it leads.
import { posix, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('..', import.meta.url));

/** From the bottom up. A file is in the first that fits, and imports from its own and from earlier ones. */
const LAYERS = [
  /^src\/pki\//,
  /^src\/runtime\//,
  /^src\/config\//,
  /^migrations\//,
  /^src\/store\//,
  /^src\/issuers\//,
  /^src\/enrollment\//,
  /^src\/dispatch\//,
  /^src\/(cli\/|(core\.module|gateway|gateway-module)\.)/,
  /^modules\//,
  /^src\//,
];

const NEST = /^@nestjs\//;
const DATABASE = /^(typeorm|pg)(\/|$)/;
const FORMAT = /^modules\/.*\/format\//;

/** @type {{ from: RegExp, to: RegExp[], why: string }[]} */
const BANS = [
  { from: /^src\/pki\//, to: [NEST, DATABASE], why: 'src/pki knows neither NestJS nor the database' },
  {
    from: FORMAT,
    to: [NEST, DATABASE, /^src\/store\//],
    why: 'a format knows neither NestJS nor the database',
  },
  { from: /^modules\/protocols\//, to: [/^modules\/transports\//], why: 'a protocol knows no transport' },
  { from: /^modules\/transports\//, to: [/^modules\/protocols\//], why: 'a transport knows no protocol' },
  {
    from: /^modules\/transports\//,
    to: [/^(asn1js|pkijs)$/],
    why: 'a transport knows no ASN.1 beyond framing',
  },
];

/** @type {(path: string) => number} */
const layerOf = (path) => LAYERS.findIndex((layer) => layer.test(path));

/**
 * A module, or a folder of src/.
 * @type {(path: string) => string | undefined}
 */
const homeOf = (path) =>
  /^(modules\/((protocols|transports)\/)?[^/]+\/|src\/([^/]+\/)?|migrations\/)/.exec(path)?.[0];

/**
 * A path in the repository, or the name of a package.
 * @type {(file: string, specifier: string) => string}
 */
function targetOf(file, specifier) {
  if (specifier.startsWith('.')) return posix.join(posix.dirname(file), specifier);
  if (!specifier.startsWith('#')) return specifier;
  return posix.join(/^#(modules|migrations)\//.test(specifier) ? '' : 'src', specifier.slice(1));
}

/** @type {(file: string, specifier: string) => string | undefined} */
function problemWith(file, specifier) {
  const target = targetOf(file, specifier);
  const ban = BANS.find(({ from, to }) => from.test(file) && to.some((banned) => banned.test(target)));
  if (ban) return ban.why;
  if (!/^[.#]/.test(specifier)) return undefined;
  const home = homeOf(target);
  if (!home || layerOf(target) > layerOf(file)) return 'it points up the layers';
  if (home === homeOf(file))
    return FORMAT.test(file) && !FORMAT.test(target)
      ? 'a format knows none of the stages that use it'
      : undefined;
  const isOffered = target === `${home}index.js` || target.startsWith(`${home}format/`);
  if (file.startsWith('modules/') && home.startsWith('modules/') && !isOffered)
    return "a module uses another only through that one's format/ or index.ts";
  return specifier.startsWith('#')
    ? undefined
    : 'another layer or module is named by its subpath, as in #pki/…';
}

/** @type {import('eslint').Rule.RuleModule} */
export const importRules = {
  create(context) {
    const file = relative(ROOT, context.filename).replaceAll(sep, '/');
    /** @type {(node: { source?: import('estree').Expression | null }) => void} */
    const check = ({ source }) => {
      const problem = source?.type === 'Literal' && problemWith(file, String(source.value));
      if (problem) context.report({ node: source, message: `This import is not allowed: ${problem}.` });
    };
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
    };
  },
};
