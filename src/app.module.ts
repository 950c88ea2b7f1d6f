import type { Type } from '@nestjs/common';
import { AdminModule } from '#modules/admin/admin.module.js';
import { BackupModule } from '#modules/backup/backup.module.js';
import { CaOperationsModule } from '#modules/ca-operations/ca-operations.module.js';
import { ClientModule } from '#modules/client/client.module.js';
import { HsmModule } from '#modules/hsm/hsm.module.js';
import { ImportModule } from '#modules/import/import.module.js';
import { InspectModule } from '#modules/inspect/inspect.module.js';
import { CmcModule } from '#modules/protocols/cmc/cmc.module.js';
import { CmpModule } from '#modules/protocols/cmp/cmp.module.js';
import { PemModule } from '#modules/protocols/pem/pem.module.js';
import { PublishingModule } from '#modules/publishing/publishing.module.js';
import { FileModule } from '#modules/transports/file/file.module.js';
import { HttpModule } from '#modules/transports/http/http.module.js';
import { MailModule } from '#modules/transports/mail/mail.module.js';
import { SocketModule } from '#modules/transports/socket/socket.module.js';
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
  InspectModule,
  ClientModule,
];
