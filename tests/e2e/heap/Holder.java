// Keeps objects of known classes and direct buffers, prints a line of JSON, and waits.
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;

public class Holder {
    record Order(long id, String name) {}

    static final List<Object> kept = new ArrayList<>();

    public static void main(String[] arguments) throws Exception {
        for (int i = 0; i < 12345; i++)
            kept.add(new Order(i, "order " + i));
        for (int i = 0; i < 77; i++)
            kept.add(new Order[i]);
        for (int i = 0; i < 30; i++)
            kept.add(ByteBuffer.allocateDirect(512 << 10));
        kept.add(new long[1 << 20]);
        kept.add((Runnable) () -> System.out.println(kept));
        System.out.println("{}");
        System.in.read();
    }
}
