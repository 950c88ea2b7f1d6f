import { Module } from '@nestjs/common';
import { FileExchange } from './file-exchange.js';
import { FileTransport } from './file-transport.js';
import { Sweeper } from './spool-scanner.js';
import { Spool } from './spool.js';

@Module({ providers: [FileTransport, FileExchange, Spool, Sweeper] })
export class FileModule {}
