import { Module } from '@nestjs/common';
import { Backups } from './backups.js';

@Module({ providers: [Backups] })
export class BackupModule {}
