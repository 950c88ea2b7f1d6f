// Prints the tree behind every --help, as the package hands it to an extension. Asking the command for each
// page would take a minute, and no page says which flags are required.
import { run } from 'enrollgate';

function* factsOf(command, name) {
  yield name;
  for (const alias of command.aliases()) yield `${name}: is also ${alias}`;
  for (const [index, { required, variadic }] of command.registeredArguments.entries()) {
    const argument = `${name}: argument ${index + 1}`;
    yield argument;
    if (!required) yield `${argument} is optional`;
    if (variadic) yield `${argument} takes several`;
  }
  for (const option of command.options) {
    const flag = `${name} ${option.long}`;
    const inWords = /default: ([^)]*)/.exec(option.description)?.[1];
    const initial = option.defaultValueDescription ?? option.defaultValue ?? inWords;
    if (option.required || option.optional) yield `${flag} takes a value`;
    if (!option.required) yield `${flag} stands alone`;
    if (option.short) yield `${flag} is also ${option.short}`;
    if (option.variadic || /repeat/.test(option.description)) yield `${flag} takes several`;
    if (!option.mandatory) yield `${flag} is optional`;
    if (initial !== undefined) yield `${flag} defaults to ${initial}`;
    for (const choice of option.argChoices ?? []) yield `${flag} can be ${choice}`;
  }
  for (const below of command.commands) yield* factsOf(below, `${name} ${below.name()}`);
}

let facts;
const addCommand = ({ program }) => {
  facts = [...factsOf(program, program.name())];
  program.command('print-commands').action(() => console.log(facts.join('\n')));
};
await run({ commands: [addCommand] });
