import { Column } from 'typeorm';

export const Nullable = (
  type: 'text' | 'uuid' | 'bytea' | 'timestamptz' | 'jsonb' | 'boolean' | 'integer',
): PropertyDecorator => Column(type, { nullable: true });

export const TextList = (): PropertyDecorator => Column('text', { array: true });
