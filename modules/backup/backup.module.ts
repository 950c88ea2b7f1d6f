import { GatewayModule } from '#gateway-module.js';
import { Backups } from './backups.js';
import { backupCommands } from './commands.js';
import { settlementCommands } from './settlement-commands.js';
import { Settlement } from './settlement.js';

@GatewayModule({ providers: [Backups, Settlement], commands: [backupCommands, settlementCommands] })
export class BackupModule {}
