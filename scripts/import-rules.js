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
const FORMAT = /^modules\/.*\/format[/.]/;

/** @type {{ from: RegExp, to: RegExp[], why: string, allowsTypes?: true }[]} */
const BANS = [
  { from: /./, to: [/^enrollgate$/], why: 'inside the package a file is named by its subpath, as in #pki/…' },
  { from: /^src\/(config|runtime)\//, to: [DATABASE], why: 'it knows no database' },
  {
    from: FORMAT,
    to: [/^src\/(enrollment\/(?!refusal\.js)|issuers\/)/, /^modules\/.*\/index\.js$/],
    why: 'a format uses no service',
    allowsTypes: true,
  },
  { from: /^src\/pki\//, to: [NEST, DATABASE], why: 'src/pki knows neither NestJS nor the database' },
  {
    from: FORMAT,
    to: [NEST, DATABASE, /^src\/store\//],
    why: 'a format knows neither NestJS nor the database',
  },
  { from: /^modules\/protocols\//, to: [/^modules\/transports\//], why: 'a protocol knows no transport' },
  { from: /^modules\/transports\//, to: [/^modules\/protocols\//], why: 'a transport knows no protocol' },
  {
    // A mail's format looks into S/MIME, which is how a mail is framed.
    from: /^modules\/transports\/(?!mail\/format\/)/,
    to: [/^(asn1js|pkijs)$/, /^src\/pki\/(asn1\/(?!framing|tags)|cms|crmf|csr)/],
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

/** @type {(file: string, specifier: string, isType: boolean) => string | undefined} */
function problemWith(file, specifier, isType) {
  const target = targetOf(file, specifier);
  const ban = BANS.find(
    ({ from, to, allowsTypes }) =>
      !(isType && allowsTypes) && from.test(file) && to.some((banned) => banned.test(target)),
  );
  if (ban) return ban.why;
  if (!/^[.#]/.test(specifier)) return undefined;
  const home = homeOf(target);
  if (!home || layerOf(target) > layerOf(file)) return 'it points up the layers';
  if (home === homeOf(file)) {
    if (specifier.startsWith('#')) return 'within a layer or module an import is relative';
    return FORMAT.test(file) && !FORMAT.test(target)
      ? 'a format knows none of the stages that use it'
      : undefined;
  }
  const isOffered = target === `${home}index.js` || FORMAT.test(target);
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
    /** @type {(node: { source?: import('estree').Expression | null, importKind?: string }) => void} */
    const check = ({ source, importKind }) => {
      if (!source) return;
      const problem =
        source.type === 'Literal'
          ? problemWith(file, String(source.value), importKind === 'type')
          : 'only a plain string shows where it leads';
      if (problem) context.report({ node: source, message: `This import is not allowed: ${problem}.` });
    };
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      TSImportType: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
    };
  },
};
