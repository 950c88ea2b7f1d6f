import { readFileSync } from 'node:fs';
import { join } from 'node:path';

/** Every setting in the enrollgate.yaml that a first start has written, with its variable and default. */
export function settingFacts(dataFolder: string) {
  const facts: string[] = [];
  const path: string[] = [];
  let variable: string | undefined;
  for (const line of readFileSync(join(dataFolder, 'enrollgate.yaml'), 'utf8').split('\n')) {
    variable = /^ *## .*\((\w+)\)$/.exec(line)?.[1] ?? variable;
    const [, indent, isSetting, name, value = 'nothing'] = /^( *)(# )?(\w+):(?: (.*))?$/.exec(line) ?? [];
    if (!name) continue;
    path.splice(indent.length / 2, Infinity, name);
    if (isSetting) facts.push(`${path.join('.')} is ${variable} and defaults to ${value}`);
  }
  return facts;
}
