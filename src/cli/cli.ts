import { userInfo } from 'node:os';
import type { Command } from 'commander';
import { loadSettings } from '#config/load-settings.js';
import type { Settings } from '#config/settings.js';
import { partsOf, type ModuleParts, type Modules } from '#gateway-module.js';
import { Gateway } from '#gateway.js';
import { OperatorError } from '#runtime/operator-error.js';
import { CommandLog } from './command-log.js';
import type { Output } from './output.js';

/** Adds commands to the program. */
export type CommandSet = (cli: Cli) => void;

function userName(): string {
  try {
    return userInfo().username;
  } catch {
    return `uid ${process.getuid?.() ?? 'unknown'}`; // A container may run a user that has no name.
  }
}

/** A mistyped folder or a missing variable looks just like a first start. */
export function creationNotice({ dataFolder, values }: Settings): string {
  const place = values.database.url ? 'the database (setting database.url)' : dataFolder;
  return `Created a new installation, with new CA keys, in ${place}.`;
}

/** What commands are built with, and what they run in. */
export class Cli {
  /** Whoever runs the command. The suffix keeps a user of this machine apart from a console account. */
  readonly operator = `${userName()} (shell)`;
  readonly actor = `operator ${this.operator}`;
  readonly parts: ModuleParts;
  hasPrinted = false;

  constructor(
    readonly program: Command,
    readonly modules: Modules,
  ) {
    this.parts = partsOf(modules);
  }

  get wantsJson(): boolean {
    return this.program.opts<{ json?: boolean }>().json === true;
  }

  /** The command that holds a group of others, such as `tokens`. Several sets may add to one group. */
  group(name: string, description = ''): Command {
    return (
      this.program.commands.find((command) => command.name() === name) ??
      this.program.command(name).description(description)
    );
  }

  settings(): Promise<Settings> {
    return loadSettings(process.env, this.parts.settings);
  }

  /** Opens the installation for the work and closes it again, whether or not a server runs. */
  async open<Result>(work: (gateway: Gateway) => Promise<Result>): Promise<Result> {
    const settings = await this.settings();
    const log = new CommandLog();
    const gateway = await Gateway.open({ settings, modules: this.modules, log });
    if (gateway.isNew) log.alert(creationNotice(settings));
    try {
      return await work(gateway);
    } finally {
      await gateway.close();
    }
  }

  /** The same, and prints the work's output. */
  run(work: (gateway: Gateway) => Promise<Output>): Promise<void> {
    return this.open(async (gateway) => this.print(await work(gateway)));
  }

  print({ value, text, failure }: Output): void {
    process.stdout.write(`${this.wantsJson ? JSON.stringify(value, undefined, 2) : text()}\n`);
    this.hasPrinted = true;
    if (failure !== undefined) throw new OperatorError(failure);
  }
}
