import { stringify } from 'yaml';
import { listSettings } from './setting-list.js';
import type { SettingsSection } from './settings.js';

const INTRODUCTION = `# Settings of this Enrollgate process, each shown with its default. To change one, remove the "# " before it
# and restart. The environment variable named above a setting overrides this file.
# Issuers, profiles and tokens are in the database: see "enrollgate --help".
`;

/** The commented enrollgate.yaml, made from the schema so that it cannot go stale. */
export function settingsTemplate(sections: readonly SettingsSection[]): string {
  const lines = [INTRODUCTION];
  const opened = new Set<string>();
  for (const { path, variable, description, defaultValue } of listSettings(sections)) {
    path.forEach((name, depth) => {
      const indent = '  '.repeat(depth);
      const section = path.slice(0, depth + 1).join('.');
      if (opened.has(section)) return;
      opened.add(section);
      if (depth === 0 && lines.length > 1) lines.push('');
      if (depth < path.length - 1) {
        lines.push(`${indent}${name}:`);
        return;
      }
      const value =
        defaultValue === undefined ? '' : stringify(defaultValue, { collectionStyle: 'flow' }).trim();
      lines.push(`${indent}## ${description} (${variable})`, `${indent}# ${name}: ${value}`.trimEnd());
    });
  }
  return `${lines.join('\n')}\n`;
}
