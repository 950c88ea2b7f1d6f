import { GatewayModule } from '#gateway-module.js';
import { Backups } from './backups.js';
import { backupCommands } from './commands.js';

@GatewayModule({ providers: [Backups], commands: [backupCommands] })
export class BackupModule {}
