import java.nio.ByteBuffer;
import java.util.Random;

/** A server's direct buffers, which come from malloc: a busy spell, and then few connections stay.
 * Argument: the seconds to idle afterwards. */
public class Buffers {
    static final int THREAD_COUNT = 4, SLOT_COUNT = 200, STEP_COUNT = 1000, STAYING_ONE_IN = 20;

    static void serve(ByteBuffer[] slots, Random random) {
        for (int step = 0; step < STEP_COUNT; step++) {
            int bytes = (int) (4096 * Math.pow(256, random.nextDouble()));
            slots[random.nextInt(slots.length)] = ByteBuffer.allocateDirect(bytes).putInt(step);
        }
        for (int i = 0; i < slots.length; i++)
            if (i % STAYING_ONE_IN != 0)
                slots[i] = null;
    }

    public static void main(String[] arguments) throws InterruptedException {
        ByteBuffer[][] slots = new ByteBuffer[THREAD_COUNT][SLOT_COUNT];
        Thread[] threads = new Thread[THREAD_COUNT];
        for (int i = 0; i < THREAD_COUNT; i++) {
            int index = i;
            threads[i] = new Thread(() -> serve(slots[index], new Random(index)));
            threads[i].setUncaughtExceptionHandler((thread, error) -> {
                error.printStackTrace();
                System.exit(1);
            });
            threads[i].start();
        }
        for (Thread thread : threads)
            thread.join();
        // Only a collection frees a direct buffer.
        System.gc();

        System.out.println("{\"idle_began_at\": " + System.nanoTime() / 1e9 + "}");
        Thread.sleep(1000 * Long.parseLong(arguments[0]));
        java.lang.ref.Reference.reachabilityFence(slots);
    }
}
