import 'reflect-metadata';
import { Module, type INestApplicationContext, type Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { QueryRunner } from 'typeorm';
import type { Settings } from '#config/settings.js';
import { Server } from '#dispatch/server.js';
import { Installation } from '#enrollment/installation.js';
import { Clock } from '#runtime/clock.js';
import { Log } from '#runtime/log.js';
import { DataFolder } from '#store/data-folder.js';
import { Database } from '#store/database.js';
import { openVault } from '#store/open-vault.js';
import { CoreModule } from './core.module.js';
import { partsOf, type Modules } from './gateway-module.js';

export interface GatewayOptions {
  readonly settings: Settings;
  readonly modules: Modules;
  readonly clock?: Clock;
  readonly log?: Log;
  /** Ends a start that waits for the database. */
  readonly abandoned?: AbortSignal;
}

@Module({})
class RootModule {}

/** An open installation with its services. It listens only once `get(Server).start()` is called. */
export class Gateway {
  private constructor(
    private readonly context: INestApplicationContext,
    private readonly database: Database,
    /** The installation was created by this opening. */
    readonly isNew: boolean,
  ) {}

  /** Creates whatever a first start needs: data folder, database, master key, issuers and profiles. */
  static async open(options: GatewayOptions): Promise<Gateway> {
    const { settings, modules, clock = new Clock(), log = new Log(settings.values.log.level) } = options;
    const parts = partsOf(modules);
    const folder = new DataFolder(settings, log);
    const isUsed = await folder.prepare();
    if (isUsed) folder.refuseMissingDatabase();
    const refuseEmpty = async ({ manager }: QueryRunner): Promise<void> => {
      if (isUsed) await folder.refuseEmptyDatabase(manager);
    };
    const database = await Database.open(settings, log, parts, refuseEmpty, options.abandoned);
    try {
      const core = CoreModule.on({
        settings,
        parts,
        clock,
        log,
        database,
        vault: await openVault(settings, database),
      });
      const root = { module: RootModule, imports: [core, ...modules] };
      const context = await NestFactory.createApplicationContext(root, {
        logger: false,
        abortOnError: false,
      });
      const isNew = await context.get(Installation).setUp(parts.profiles);
      await folder.markUsed();
      return new Gateway(context, database, isNew);
    } catch (error) {
      await database.close();
      throw error;
    }
  }

  get<Service>(type: Type<Service> | { readonly prototype: Service }): Service {
    return this.context.get(type as Type<Service>);
  }

  async close(): Promise<void> {
    try {
      await this.get(Server).stop();
      await this.context.close();
    } finally {
      await this.database.close();
    }
  }
}
