import type { Type } from '@nestjs/common';
import type { CommandSet } from '#cli/cli.js';
import { AdminModule } from '#modules/admin/admin.module.js';
import { adminCommands } from '#modules/admin/commands.js';
import { BackupModule } from '#modules/backup/backup.module.js';
import { backupCommands } from '#modules/backup/commands.js';
import { CaOperationsModule } from '#modules/ca-operations/ca-operations.module.js';
import { caOperationCommands } from '#modules/ca-operations/commands.js';
import { clientCommands } from '#modules/client/commands.js';
import { HsmModule } from '#modules/hsm/hsm.module.js';
import { importCommands } from '#modules/import/commands.js';
import { ImportModule } from '#modules/import/import.module.js';
import { inspectCommands } from '#modules/inspect/commands.js';
import { CmcModule } from '#modules/protocols/cmc/cmc.module.js';
import { CmpModule } from '#modules/protocols/cmp/cmp.module.js';
import { PemModule } from '#modules/protocols/pem/pem.module.js';
import { PublishingModule } from '#modules/publishing/publishing.module.js';
import { fileCommands } from '#modules/transports/file/commands.js';
import { FileModule } from '#modules/transports/file/file.module.js';
import { HttpModule } from '#modules/transports/http/http.module.js';
import { MailModule } from '#modules/transports/mail/mail.module.js';
import { SocketModule } from '#modules/transports/socket/socket.module.js';
import { upstreamCommands } from '#modules/upstream/commands.js';
import { UpstreamModule } from '#modules/upstream/upstream.module.js';

/** The one place where modules are wired. A new protocol or transport is one folder and one line here. */
export const MODULES: readonly Type[] = [
  CmpModule,
  CmcModule,
  PemModule,
  HttpModule,
  MailModule,
  FileModule,
  SocketModule,
  UpstreamModule,
  HsmModule,
  CaOperationsModule,
  ImportModule,
  PublishingModule,
  BackupModule,
  AdminModule,
];

/** The commands that modules add to those of the core. */
export const MODULE_COMMANDS: readonly CommandSet[] = [
  fileCommands,
  upstreamCommands,
  caOperationCommands,
  importCommands,
  backupCommands,
  adminCommands,
  inspectCommands,
  clientCommands,
];
