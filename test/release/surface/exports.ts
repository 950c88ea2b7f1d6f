import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import ts from 'typescript';
import { PROJECT } from '../releases.js';

const PRINT_VALUES = `for (const [name, value] of Object.entries(await import('enrollgate')))
  console.log(name, 'is a', typeof value);`;

const OPTIONS = { module: ts.ModuleKind.NodeNext, target: ts.ScriptTarget.ES2023, strict: true, types: [] };

function* typeFacts() {
  const here = fileURLToPath(import.meta.url);
  const entry = ts.resolveModuleName('enrollgate', here, OPTIONS, ts.sys).resolvedModule!.resolvedFileName;
  const program = ts.createProgram([entry], OPTIONS);
  const checker = program.getTypeChecker();
  const isPublic = ({ declarations: [declaration] = [] }: ts.Symbol) =>
    declaration &&
    !program.isSourceFileDefaultLibrary(declaration.getSourceFile()) &&
    !(ts.getCombinedModifierFlags(declaration) & ts.ModifierFlags.NonPublicAccessibilityModifier);

  for (const exported of checker.getExportsOfModule(
    checker.getSymbolAtLocation(program.getSourceFile(entry)!)!,
  )) {
    const { name } = exported;
    const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
    yield `${name} is declared`;
    if (!(symbol.flags & ts.SymbolFlags.Type)) continue;
    yield `${name} is a type`;
    const type = checker.getDeclaredTypeOfSymbol(symbol);
    for (const variant of type.isUnion() ? type.types : [type]) {
      const kind = variant.getProperty('kind');
      const tag = kind && checker.getTypeOfSymbol(kind);
      const owner = tag?.isStringLiteral() ? `${name} of the kind ${tag.value}` : name;
      if (variant.isStringLiteral()) yield `${name} can be ${variant.value}`;
      for (const member of variant.getProperties().filter(isPublic)) yield `${owner} has ${member.name}`;
    }
  }
}

/** The values that importing the package gives, and its declared types with their public members. */
export async function exportFacts() {
  const args = ['--input-type=module', '--eval', PRINT_VALUES];
  const { stdout } = await promisify(execFile)(process.execPath, args, { cwd: PROJECT });
  return [...stdout.trim().split('\n'), ...typeFacts()];
}
